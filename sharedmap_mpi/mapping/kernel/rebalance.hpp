// Repairs overloaded blocks by the cheapest moves.
#pragma once
#include <queue>
#include <set>

#include "assignment.hpp"

namespace sharedmap {

// One round of passing vertices from each overloaded block along the cheapest chain of
// neighbouring blocks to one with room. Returns whether anything moved.
inline bool shift_along_chains(Assignment& state) {
    struct Step {
        double cost;
        int vertex, from;
    };
    int blocks = state.target.blocks;
    std::vector<std::vector<Step>> into(blocks);
    for (int v : state.border())
        if (state.graph.load[v])
            for (const Edge& link : state.links_of(v))
                into[link.head].push_back({state.move_cost(v, link.head), v, state.block[v]});

    // Dijkstra's algorithm, backwards from the blocks with room.
    std::vector<double> to_room(blocks, INFINITY);
    Labels next(blocks, -1), leaver(blocks, -1);
    using Entry = std::pair<double, int>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> open;
    for (int b = 0; b < blocks; b++)
        if (state.excess(b) < 0) open.push({to_room[b] = 0, b});
    while (!open.empty()) {
        auto [cost, b] = open.top();
        open.pop();
        if (cost > to_room[b]) continue;
        for (const Step& step : into[b]) {
            if (next[b] < 0 && !state.fits(step.vertex, b)) continue;
            // Gains still count a little, but no step may be negative.
            double via = cost + (step.cost < 0 ? 1 / (1 - step.cost) : 1 + step.cost);
            if (via >= to_room[step.from]) continue;
            next[step.from] = b, leaver[step.from] = step.vertex;
            open.push({to_room[step.from] = via, step.from});
        }
    }

    bool moved = false;
    for (int source = 0; source < blocks; source++) {
        if (state.excess(source) <= 0 || next[source] < 0) continue;
        int b = source, last = b;
        while (next[b] >= 0 && state.block[leaver[b]] == b) last = b, b = next[b];
        if (next[b] >= 0 || !state.fits(leaver[last], b)) continue;  // another chain came first
        for (b = source; next[b] >= 0; b = next[b]) state.move(leaver[b], next[b]);
        moved = true;
    }
    return moved;
}

// Moves vertices from overloaded blocks straight to any block with room, cheapest first.
inline void evict(Assignment& state) {
    std::set<std::pair<Weight, int>> by_excess;
    for (int b = 0; b < state.target.blocks; b++) by_excess.insert({state.excess(b), b});
    auto must_leave = [&](int v) {
        return state.excess(state.block[v]) > 0 && state.graph.load[v];
    };
    auto best_move = [&](int v) {
        std::pair<double, int> best(INFINITY, -1);
        auto consider = [&](int to) {
            if (state.fits(v, to)) best = std::min(best, {state.move_cost(v, to), to});
        };
        consider(by_excess.begin()->second);
        for (const Edge& link : state.links_of(v)) consider(link.head);
        return best;
    };

    std::priority_queue<std::pair<double, int>> queue;
    auto offer = [&](int v) {
        if (must_leave(v)) queue.push({-best_move(v).first, v});
    };
    for (int v = 0; v < state.graph.size(); v++) offer(v);
    while (!queue.empty()) {
        auto [gain, v] = queue.top();
        queue.pop();
        if (!must_leave(v)) continue;
        auto [cost, to] = best_move(v);
        if (to < 0) continue;
        if (cost > -gain) {
            queue.push({-cost, v});
            continue;
        }
        int from = state.block[v];
        for (int b : {from, to}) by_excess.erase({state.excess(b), b});
        state.move(v, to);
        for (int b : {from, to}) by_excess.insert({state.excess(b), b});
        for (const Edge& edge : state.graph.around(v)) offer(edge.head);
    }
}

// With unit loads this always succeeds, if the blocks can hold the graph at all.
inline void rebalance(Assignment& state, const Deadline& deadline) {
    constexpr int most_rounds = tuning::most_repair_rounds;
    for (int round = 0; round < most_rounds && state.overload(); round++)
        if (deadline.passed() || !shift_along_chains(state)) break;
    if (state.overload()) evict(state);
}

}  // namespace sharedmap
