// Everything that _native.pyx calls.
#pragma once
#include "boxes.hpp"
#include "multilevel.hpp"
#include "resplit.hpp"

namespace sharedmap {

inline Labels bisect_recursively(const Graph& graph, const Target& target, int tries, bool vary,
                                 uint64_t seed, const Deadline& deadline) {
    return RecursiveBisection(target, tries, vary, seed, deadline).assign(graph);
}

inline Labels resplit(const Graph& graph, const Target& target, const Labels& blocks, int passes,
                      Cooling cooling, uint64_t seed, const Deadline& deadline) {
    return Resplitter(graph, target, blocks, cooling, seed, deadline).run(passes);
}

inline Labels partition(const Graph& graph, const Target& target, Effort effort, uint64_t seed,
                        Threads& threads, const Deadline& deadline) {
    Threads::Caller busy(threads);
    return Multilevel(graph, target, effort, threads, deadline).partition(seed);
}

inline Labels recombine(const Graph& graph, const Target& target,
                        const std::vector<Labels>& parents, Effort effort, uint64_t seed,
                        Threads& threads, const Deadline& deadline) {
    Threads::Caller busy(threads);
    return Multilevel(graph, target, effort, threads, deadline).recombine(parents, seed);
}

inline Boxes cut_boxes(const Graph& graph, const Grid& grid, std::vector<Weight> span,
                       std::vector<double> distance) {
    return BoxCutter(graph, grid, std::move(span), std::move(distance)).assign();
}

}  // namespace sharedmap
