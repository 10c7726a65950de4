// Multilevel bisection with Fiduccia-Mattheyses refinement, under exact and unequal capacities.
#pragma once
#include "coarsen.hpp"
#include "heap.hpp"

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
          locked(graph.size()),
          movable{VertexHeap(graph.size()), VertexHeap(graph.size())},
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
                across += side[edge.head] != side[v] ? edge.weight : 0;
            gain[v] = 2 * across - degree[v];
            load[side[v]] += graph.load[v];
            cut += side[v] ? across : 0;
        }
        for (int passes = 0; passes < tuning::most_fm_passes && pass(); passes++) {
        }
        return {std::move(side), overload(), cut};
    }

private:
    const Graph& graph;
    const Capacities capacity;
    Random& random;
    Labels side, trail;
    std::vector<Weight> gain, degree;
    std::vector<char> locked;
    std::array<VertexHeap, 2> movable;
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
        for (const Edge& edge : graph.around(v)) {
            int u = edge.head;
            gain[u] += side[u] == side[v] ? -2 * edge.weight : 2 * edge.weight;
            if (queue_neighbours && !locked[u]) movable[side[u]].set(u, gain[u]);
        }
    }

    // The side that gives up the next vertex, or -1.
    int next_side() {
        int fuller = load[1] - capacity[1] > load[0] - capacity[0];
        if (excess(fuller) && movable[fuller].empty())  // no edge leads to the other side
            for (int v = 0; v < graph.size(); v++)
                if (side[v] == fuller && !locked[v]) movable[fuller].set(v, gain[v]);
        if (excess(fuller) > leeway || movable[1 - fuller].empty())
            return movable[fuller].empty() ? -1 : fuller;
        if (movable[fuller].empty()) return excess(fuller) ? -1 : 1 - fuller;
        return movable[fuller].top_key() >= movable[1 - fuller].top_key() ? fuller : 1 - fuller;
    }

    // Moves each vertex at most once, then goes back to the best state seen.
    bool pass() {
        trail.clear();
        for (int v = 0; v < graph.size(); v++)
            if (gain[v] > -degree[v] || !degree[v]) trail.push_back(v);
        random.shuffle(trail.data(), trail.size());
        for (int v : trail) movable[side[v]].set(v, gain[v]);
        size_t patience = std::clamp<size_t>(trail.size() / 2, tuning::least_fm_patience,
                                             tuning::most_fm_patience),
               best_length = 0;
        trail.clear();

        std::pair best(overload(), cut);
        for (int from; trail.size() < best_length + patience && (from = next_side()) >= 0;) {
            int v = movable[from].pop();
            locked[v] = true;
            flip<true>(v);
            trail.push_back(v);
            if (std::pair now(overload(), cut); now < best) best = now, best_length = trail.size();
        }
        for (int v : trail) locked[v] = false;
        for (size_t i = trail.size(); i > best_length; i--) flip<false>(trail[i - 1]);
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
