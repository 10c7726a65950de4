// Improves an assignment by solving small regions of it again from nothing.
#pragma once
#include "recursive.hpp"
#include "refine.hpp"

namespace sharedmap {

// A region is a few neighbouring groups with one parent. All other blocks are equally far from
// each of them, so whatever is cheaper inside the region is cheaper for the whole.
class Resplitter {
public:
    Resplitter(const Graph& graph, const Target& target, Labels blocks, Cooling cooling,
               uint64_t seed, const Deadline& deadline)
        : graph(graph),
          target(target),
          block(std::move(blocks)),
          cooling(cooling),
          random(seed),
          deadline(deadline) {}

    // Goes on until the regions add up to `passes` times the graph.
    Labels run(int passes) {
        for (int64_t left = int64_t(passes) * graph.size(); left > 0 && !deadline.passed();) {
            int level = random.below(target.levels);
            // Finding a region scans the graph, so even a tiny one counts for something.
            left -= 1 + graph.size() / 64 + solve_again(level, pick_region(level));
        }
        return std::move(block);
    }

private:
    static constexpr int most_groups = tuning::most_region_groups;
    const Graph& graph;
    const Target& target;
    Labels block;
    const Cooling cooling;
    Random random;
    const Deadline& deadline;

    // A flag for each group. Each one added is the likelier, the more it talks to those before it.
    std::vector<char> pick_region(int level) {
        std::vector<char> chosen(target.capacity.size());
        const int32_t* first = target.path(block[random.below(graph.size())]);
        chosen[first[level]] = true;
        for (int more = 1 + random.below(most_groups - 1); more > 0; more--) {
            double seen = 0;
            int next = first[level];
            for (int v = 0; v < graph.size(); v++) {
                if (!chosen[target.path(block[v])[level]]) continue;
                for (const Edge& edge : graph.around(v)) {
                    const int32_t* other = target.path(block[edge.head]);
                    bool sibling =
                        level + 1 == target.levels || other[level + 1] == first[level + 1];
                    if (chosen[other[level]] || !sibling) continue;
                    if ((seen += edge.weight) * random.uniform() <= edge.weight)
                        next = other[level];
                }
            }
            chosen[next] = true;
        }
        return chosen;
    }

    // Returns the number of vertices in the region.
    int solve_again(int level, const std::vector<char>& chosen) {
        Labels blocks, local(target.blocks, -1), inside(graph.size(), -1), before;
        for (int b = 0; b < target.blocks; b++)
            if (chosen[target.path(b)[level]]) local[b] = blocks.size(), blocks.push_back(b);
        if (blocks.size() < 2) return 0;
        for (int v = 0; v < graph.size(); v++)
            if (local[block[v]] >= 0) inside[v] = 0, before.push_back(local[block[v]]);

        Graph region = std::move(split(graph, inside, 1)[0]);
        Target subtree = target.over(blocks, level + 1);
        Labels after = RecursiveBisection(subtree, 1, true, random.next(), deadline).assign(region);
        after = anneal_multilevel(region, subtree, after, {}, cooling, random.next(), deadline);
        if (score(region, subtree, {}, after) <= score(region, subtree, {}, before))
            for (int v = 0, i = 0; v < graph.size(); v++)
                if (inside[v] == 0) block[v] = blocks[after[i++]];
        return region.size();
    }
};

}  // namespace sharedmap
