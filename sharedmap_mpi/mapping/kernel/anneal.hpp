// Simulated annealing with hard capacities, and the cooling schedule.
#pragma once
#include "assignment.hpp"

namespace sharedmap {

// Temperatures are in units of the mean weighted degree times the lowest level's cost.
struct Cooling {
    int sweeps;
    double hot, cold;

    double at(int sweep) const {
        return hot * std::pow(cold / hot, sweep / std::max(sweeps - 1.0, 1.0));
    }
};

inline double mean_degree(const Assignment& state) {
    double sum = 0;
    for (int v = 0; v < state.graph.size(); v++) sum += state.degree(v);
    return sum / std::max(state.graph.size(), 1);
}

// Moves a vertex where there is room, and else swaps it. Overload never grows.
class SwapAnnealer {
public:
    SwapAnnealer(Assignment& state, Random& random)
        : state(state), random(random), members(state.target.blocks), position(state.graph.size()) {
        for (int v = 0; v < state.graph.size(); v++) enter(v);
    }

    void run(Cooling cooling, const Deadline& deadline) {
        double unit = mean_degree(state) * state.target.cut_cost[0];
        for (int i = 0; i < cooling.sweeps && !deadline.passed(); i++) sweep(cooling.at(i) * unit);
        for (int i = 0; i < 2 + cooling.sweeps / tuning::warm_per_cold_sweep && !deadline.passed();
             i++)
            sweep(0);
    }

private:
    Assignment& state;
    Random& random;
    std::vector<Labels> members;
    Labels position;

    void enter(int v) {
        position[v] = members[state.block[v]].size();
        members[state.block[v]].push_back(v);
    }

    void move(int v, int to) {
        Labels& old = members[state.block[v]];
        position[old.back()] = position[v];
        old[position[v]] = old.back();
        old.pop_back();
        state.move(v, to);
        enter(v);
    }

    Weight overload_change(int from, int to, Weight shifted) const {
        auto over = [](Weight excess) { return std::max<Weight>(excess, 0); };
        Weight a = state.excess(from), b = state.excess(to);
        return over(a - shifted) + over(b + shifted) - over(a) - over(b);
    }

    void sweep(double temperature) {
        const Labels& border = state.border();
        for (size_t i = 0, count = border.size(); i < count; i++)
            if (int v = border[i]; state.on_border(v))
                try_move(v, state.propose(v, random), temperature * random.exponential());
        // The way back need not lead along an edge.
        const Labels& origin = state.migration.block;
        for (int v = 0; v < int(origin.size()); v++)
            if (origin[v] != state.block[v])
                try_move(v, origin[v], temperature * random.exponential());
    }

    void try_move(int v, int to, double allowed) {
        double cost = state.move_cost(v, to);
        if (state.fits(v, to)) {
            if (cost <= allowed) move(v, to);
            return;
        }
        // Of a swap's two moves the cheaper costs at most half, and will get its own turn.
        if (2 * cost > allowed && state.excess(state.block[v]) <= 0) return;
        constexpr int partners = tuning::swap_partners;
        int from = state.block[v];
        double distance = state.target.distance(from, to);
        for (int tried = 0; tried < partners && !members[to].empty(); tried++) {
            int u = members[to][random.below(members[to].size())];
            Weight change = overload_change(from, to, state.graph.load[v] - state.graph.load[u]);
            if (change > 0) continue;
            if (change == 0) {
                if (cost + state.least_move_cost(u, distance) > allowed) continue;
                double both = cost + state.move_cost(u, from);
                if (both > allowed ||
                    both + 2 * distance * state.graph.weight_between(u, v) > allowed)
                    continue;
            }
            move(v, to), move(u, from);
            return;
        }
    }
};

}  // namespace sharedmap
