// Searches that always make the best move next. All blocks must be equally far from each other.
#pragma once
#include "assignment.hpp"
#include "heap.hpp"

namespace sharedmap {

class MoveSearch {
public:
    MoveSearch(Assignment& state, Random& random)
        : state(state), random(random), heap(state.graph.size()), locked(state.graph.size()) {
        assert(state.target.levels == 1);
    }

    // Passes overload on from block to block, towards the nearest with room.
    void drain() {
        for (int round = 0; round < tuning::most_drain_rounds && state.overload(); round++) {
            Labels steps = steps_to_room();
            Weight before = state.overload();
            for (int far = *std::max_element(steps.begin(), steps.end()); far > 0; far--) {
                auto downhill = [&](int v, int to) {
                    int from = state.block[v];
                    return steps[from] == far && steps[to] < far && state.excess(from) > 0 &&
                           state.graph.load[v];
                };
                for (int v : state.border()) offer(v, downhill);
                while (move_best(downhill)) {
                }
                unlock();
            }
            if (state.overload() >= before && round >= tuning::idle_drain_rounds) break;
        }
    }

    // Fiduccia-Mattheyses, started from one border vertex at a time. Returns the gain.
    Weight climb() {
        auto fits = [&](int v, int to) { return state.fits(v, to); };
        Labels seeds = state.border();
        random.shuffle(seeds.data(), seeds.size());
        Weight total = 0;
        for (int seed : seeds) {
            const Edge* link = locked[seed] ? nullptr : best_link(seed, fits);
            if (!link ||
                state.inside(seed) - link->weight > tuning::most_first_loss * state.degree(seed))
                continue;
            offer(seed, fits);
            size_t kept = trail.size();
            Weight gained = 0;
            while (trail.size() < kept + tuning::climb_patience && move_best(fits))
                if ((gained += trail.back().gain) >= 0)
                    total += gained, gained = 0, kept = trail.size();
            for (size_t i = trail.size(); i > kept; i--)
                state.move(trail[i - 1].vertex, trail[i - 1].from);
            heap.clear();
        }
        unlock();
        return total;
    }

private:
    struct Move {
        int vertex, from;
        Weight gain;
    };
    Assignment& state;
    Random& random;
    VertexHeap heap;
    std::vector<char> locked;
    std::vector<Move> trail;

    void unlock() {
        for (const Move& move : trail) locked[move.vertex] = false;
        trail.clear();
    }

    // For each block, over how many borders the nearest room is; 0 also if none can be reached.
    Labels steps_to_room() {
        int blocks = state.target.blocks;
        std::vector<Labels> next_to(blocks);
        for (int v : state.border())
            for (const Edge& link : state.links_of(v)) next_to[link.head].push_back(state.block[v]);
        Labels steps(blocks), open;
        Weight usual = std::max<Weight>(state.graph.total_load() / state.graph.size(), 1);
        auto has_room = [&](int b) { return state.excess(b) + usual <= 0; };
        for (int b = 0; b < blocks; b++)
            if (has_room(b)) open.push_back(b);
        for (size_t i = 0; i < open.size(); i++)
            for (int b : next_to[open[i]])
                if (!steps[b] && !has_room(b)) steps[b] = steps[open[i]] + 1, open.push_back(b);
        return steps;
    }

    // The strongest link of `v` along which it may move, or none.
    template <class Allowed>
    const Edge* best_link(int v, Allowed allowed) const {
        const Edge* best = nullptr;
        for (const Edge& link : state.links_of(v))
            if ((!best || link.weight > best->weight) && allowed(v, link.head)) best = &link;
        return best;
    }

    template <class Allowed>
    void offer(int v, Allowed allowed) {
        if (const Edge* link = locked[v] ? nullptr : best_link(v, allowed))
            heap.set(v, link->weight - state.inside(v));
    }

    template <class Allowed>
    bool move_best(Allowed allowed) {
        while (!heap.empty()) {
            Weight promised = heap.top_key();
            int v = heap.pop();
            const Edge* link = best_link(v, allowed);
            if (!link) continue;
            Weight gain = link->weight - state.inside(v);
            if (gain < promised) {
                heap.set(v, gain);
                continue;
            }
            trail.push_back({v, state.block[v], gain});
            locked[v] = true;
            state.move(v, link->head);
            for (const Edge& edge : state.graph.around(v)) offer(edge.head, allowed);
            return true;
        }
        return false;
    }
};

}  // namespace sharedmap
