// The refinements that Python calls, each from one assignment to another.
#pragma once
#include <unordered_map>

#include "coarsen.hpp"
#include "elastic.hpp"
#include "rebalance.hpp"

namespace sharedmap {

// Labels that are equal where both `first` and `second` are.
inline Labels overlay(const Labels& first, const Labels& second) {
    std::unordered_map<int64_t, int32_t> numbers;
    Labels both(first.size());
    for (size_t v = 0; v < first.size(); v++)
        both[v] = v && first[v] == first[v - 1] && second[v] == second[v - 1]
                      ? both[v - 1]
                      : numbers.try_emplace(int64_t(first[v]) << 32 | second[v], numbers.size())
                            .first->second;
    return both;
}

// A large block can lend more room than a small one before its shape suffers.
inline double softness_for(const Graph& graph, const Target& target) {
    return tuning::softness /
           std::sqrt(std::max(1.0, graph.size() / tuning::small_block / target.blocks));
}

// Anneals a coarse graph and then each finer one, repairs the balance, and ends with swaps.
// Coarsening keeps the borders of `other` as well, so that pieces of it can be taken over whole.
inline Labels anneal_multilevel(const Graph& graph, const Target& target, const Labels& blocks,
                                const Labels& other, Cooling cooling, uint64_t seed,
                                const Deadline& deadline) {
    double soft = softness_for(graph, target);
    Random random(seed);
    const Migration none;
    Coarsening coarsening(graph, tuning::coarsest_per_block * target.blocks,
                          other.empty() ? blocks : overlay(blocks, other), random, deadline);
    Labels current = coarsening.carry_down(blocks);
    while (!coarsening.undone()) {
        Assignment state(coarsening.coarsest(), target, none, std::move(current));
        Cooling milder{(cooling.sweeps + 1) / 2, tuning::coarse_heat * cooling.hot,
                       tuning::coarse_heat * cooling.cold};
        current =
            coarsening.undo(anneal_elastically(state, milder, soft, 2 * soft, random, deadline));
    }
    Assignment state(graph, target, none, std::move(current));
    state.move_all(anneal_elastically(state, cooling, soft, 3 * soft, random, deadline));
    rebalance(state, deadline);
    SwapAnnealer(state, random)
        .run({cooling.sweeps / tuning::elastic_per_swap_sweep, tuning::swap_heat * cooling.cold,
              cooling.cold / 2},
             deadline);
    assert(state.consistent());
    return std::move(state.block);
}

// Repairs the balance, then anneals without ever breaking it.
inline Labels anneal_swaps(const Graph& graph, const Target& target, const Migration& migration,
                           const Labels& blocks, Cooling cooling, uint64_t seed,
                           const Deadline& deadline) {
    Random random(seed);
    Assignment state(graph, target, migration, blocks);
    rebalance(state, deadline);
    SwapAnnealer(state, random).run(cooling, deadline);
    assert(state.consistent());
    return std::move(state.block);
}

inline Labels repair(const Graph& graph, const Target& target, const Labels& blocks,
                     const Deadline& deadline) {
    const Migration none;
    Assignment state(graph, target, none, blocks);
    rebalance(state, deadline);
    assert(state.consistent());
    return std::move(state.block);
}

}  // namespace sharedmap
