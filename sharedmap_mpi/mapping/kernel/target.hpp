// The tree that a graph is mapped to. Its leaves are called blocks.
#pragma once
#include "graph.hpp"
#include "threads.hpp"

namespace sharedmap {

// Blocks are numbered depth first. Level 0 is the blocks themselves; the root is left out.
struct Target {
    int blocks = 0, levels = 0;
    Labels ancestors;  // [block * levels + level]; groups of all levels share one numbering
    std::vector<double> cut_cost;  // [level]: what an edge pays for crossing a border of that level
    std::vector<Weight> capacity;  // [group]

    Target() = default;
    // `group` is [level * blocks + block], numbered from 0 within each level.
    Target(int blocks, int levels, const int32_t* group, const double* level_cost,
           const Weight* block_capacity)
        : blocks(blocks),
          levels(levels),
          ancestors(size_t(blocks) * levels),
          cut_cost(level_cost, level_cost + levels) {
        for (int level = 0; level < levels; level++, group += blocks) {
            int first = capacity.size();
            capacity.resize(first + group[blocks - 1] + 1);
            for (int b = 0; b < blocks; b++) {
                ancestors[size_t(b) * levels + level] = first + group[b];
                capacity[first + group[b]] += block_capacity[b];
            }
        }
    }

    // The lowest `kept` levels above some of the blocks, which must be in ascending order.
    Target over(const Labels& some, int kept) const {
        Labels group;
        std::vector<Weight> block_capacity;
        for (int b : some) block_capacity.push_back(capacity[b]);
        for (int level = 0; level < kept; level++)
            for (size_t i = 0; i < some.size(); i++)
                group.push_back(
                    i ? group.back() + (path(some[i])[level] != path(some[i - 1])[level]) : 0);
        return Target(some.size(), kept, group.data(), cut_cost.data(), block_capacity.data());
    }

    const int32_t* path(int block) const { return &ancestors[size_t(block) * levels]; }

    double distance(int a, int b) const {
        const int32_t *up_a = path(a), *up_b = path(b);
        double sum = 0;
        for (int level = 0; level < levels; level++)
            sum += cut_cost[level] * (up_a[level] != up_b[level]);
        return sum;
    }
};

// What vertices pay for leaving the block that they are in today. Empty when moving is free.
struct Migration {
    Labels block;
    std::vector<double> fixed_cost, cost_per_distance;

    double cost(const Target& target, int v, int at) const {
        return at == block[v]
                   ? 0
                   : fixed_cost[v] + cost_per_distance[v] * target.distance(at, block[v]);
    }
};

// Lower is better, overload first.
using Score = std::pair<Weight, double>;

inline Score score(const Graph& graph, const Target& target, const Migration& migration,
                   const Labels& block, Threads& threads = Threads::none()) {
    Threads::Caller busy(threads);
    Stretches stretches(graph.size());
    std::vector<double> costs(stretches.count);
    stretches.each(threads, [&](int stretch, int first, int end) {
        double cost = 0;
        for (int v = first; v < end; v++) {
            if (!migration.block.empty()) cost += migration.cost(target, v, block[v]);
            int differing = 0;
            for (const Edge& edge : graph.around(v)) differing |= block[edge.head] ^ block[v];
            for (int level = 0; differing && level < target.levels; level++) {
                const int32_t* group = &target.ancestors[level];
                int own = group[block[v] * target.levels];
                Weight cut = 0;
                for (const Edge& edge : graph.around(v))
                    cut += edge.weight * (group[block[edge.head] * target.levels] != own);
                cost += 0.5 * cut * target.cut_cost[level];
            }
        }
        costs[stretch] = cost;
    });
    std::vector<Weight> load(target.blocks);
    for (int v = 0; v < graph.size(); v++) load[block[v]] += graph.load[v];
    Weight overload = 0;
    for (int b = 0; b < target.blocks; b++)
        overload += std::max<Weight>(load[b] - target.capacity[b], 0);
    return {overload, std::accumulate(costs.begin(), costs.end(), 0.0)};
}

}  // namespace sharedmap
