// Multilevel bisection with Fiduccia-Mattheyses refinement, under exact and unequal capacities.
#pragma once
#include "coarsen.hpp"
#include "gains.hpp"

namespace sharedmap {

using Capacities = std::array<Weight, 2>;

struct Halves {
    Labels side;
    Weight overload, cut;

    bool operator<(const Halves& other) const {
        return std::pair(overload, cut) < std::pair(other.overload, other.cut);
    }
};

class TwoWaySearch {
public:
    TwoWaySearch(const Graph& graph, Capacities capacity, Random& random)
        : graph(graph),
          capacity(capacity),
          random(random),
          gain(graph.size()),
          degree(graph.size()),
          penalty(graph.size()),
          movable{GainQueue(graph.size()), GainQueue(graph.size())},
          leeway(2 * graph.total_load() / std::max(graph.size(), 1)) {
        for (int v = 0; v < graph.size(); v++)
            for (const Edge& edge : graph.around(v)) degree[v] += edge.weight;
    }

    // Grows one side from a random vertex, since the other starts overloaded.
    Halves grow() {
        int growing = random.below(2);
        Labels sides(graph.size(), 1 - growing);
        if (graph.total_load() > capacity[1 - growing]) sides[random.below(graph.size())] = growing;
        return improve(std::move(sides));
    }

    Halves improve(Labels sides) {
        side = std::move(sides);
        load = {0, 0}, cut = 0;
        for (int v = 0; v < graph.size(); v++) {
            Weight across = 0;
            for (const Edge& edge : graph.around(v))
                across += edge.weight * (side[edge.head] ^ side[v]);
            gain[v] = 2 * across - degree[v];
            load[side[v]] += graph.load[v];
            cut += side[v] * across;
        }
        for (int left = tuning::most_fm_passes; left > 0 && pass(left == 1);) left--;
        return {std::move(side), overload(), cut};
    }

private:
    const Graph& graph;
    const Capacities capacity;
    Random& random;
    Labels side, trail;
    std::vector<Weight> gain, degree;
    std::vector<double> penalty;  // `absent` once a vertex has moved in this pass
    std::array<GainQueue, 2> movable;
    const Weight leeway;  // overload that a pass may go through
    Capacities load{};
    Weight cut = 0;

    Weight excess(int s) const { return std::max<Weight>(load[s] - capacity[s], 0); }
    Weight overload() const { return excess(0) + excess(1); }

    template <bool queue_neighbours>
    void flip(int v) {
        load[side[v]] -= graph.load[v];
        side[v] ^= 1;
        load[side[v]] += graph.load[v];
        cut -= gain[v];
        gain[v] = -gain[v];
        int now = side[v];
        for (const Edge& edge : graph.around(v)) {
            int u = edge.head;
            gain[u] += edge.weight * (4 * (side[u] ^ now) - 2);
            if (queue_neighbours) offer(u);
        }
    }

    void offer(int v) { movable[side[v]].set(v, gain[v], penalty[v]); }

    // The vertex to move next, or -1.
    int next_vertex() {
        int fuller = load[1] - capacity[1] > load[0] - capacity[0];
        int v = movable[fuller].best();
        if (v < 0 && excess(fuller)) {  // no edge leads to the other side
            for (int u = 0; u < graph.size(); u++)
                if (side[u] == fuller) offer(u);
            if ((v = movable[fuller].best()) < 0) return -1;
        }
        if (excess(fuller) > leeway) return v;
        int u = movable[1 - fuller].best();
        return v < 0 || (u >= 0 && gain[u] > gain[v]) ? u : v;
    }

    // Moves each vertex at most once, then goes back to the best state seen.
    // After the last pass, or one that gains nothing, the gains are left out of date.
    bool pass(bool last) {
        trail.resize(graph.size());
        int count = 0;
        for (int v = 0; v < graph.size(); v++)
            trail[count] = v, count += (gain[v] > -degree[v]) | !degree[v];
        trail.resize(count);
        random.shuffle(trail.data(), count);
        for (int v : trail) offer(v);
        size_t patience = std::clamp<size_t>(count * tuning::fm_patience, tuning::least_fm_patience,
                                             tuning::most_fm_patience),
               best_length = 0;
        trail.clear();

        std::pair best(overload(), cut);
        Capacities best_load = load;
        for (int v; trail.size() < best_length + patience && (v = next_vertex()) >= 0;) {
            movable[side[v]].remove(v);
            penalty[v] = GainQueue::absent;
            flip<true>(v);
            trail.push_back(v);
            if (std::pair now(overload(), cut); now < best)
                best = now, best_length = trail.size(), best_load = load;
        }
        for (int v : trail) penalty[v] = 0;
        for (size_t i = trail.size(); i > best_length; i--)
            if (last || !best_length)
                side[trail[i - 1]] ^= 1;
            else
                flip<false>(trail[i - 1]);
        load = best_load, cut = best.second;
        movable[0].clear(), movable[1].clear();
        return best_length > 0;
    }
};

inline Halves bisect(const Graph& graph, Capacities capacity, Random& random,
                     const Deadline& deadline) {
    using tuning::coarsest_size, tuning::growths;
    Coarsening coarsening(graph, coarsest_size, {}, random, deadline);
    auto search = [&] {
        // Coarse vertices are too heavy to meet the capacities exactly.
        Weight extra = coarsening.undone() ? 0 : coarsening.coarsest().heaviest_load() / 2;
        return TwoWaySearch(coarsening.coarsest(), {capacity[0] + extra, capacity[1] + extra},
                            random);
    };
    TwoWaySearch first = search();
    Halves best = first.grow();
    for (int growth = 1; growth < growths && !deadline.passed(); growth++)
        best = std::min(best, first.grow());
    while (!coarsening.undone()) {
        Labels sides = coarsening.undo(best.side);
        best = search().improve(std::move(sides));
    }
    return best;
}

}  // namespace sharedmap
