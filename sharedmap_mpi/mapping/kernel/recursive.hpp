// A first assignment: recursive bisection along the borders of the target's tree.
#pragma once
#include "bisection.hpp"
#include "target.hpp"

namespace sharedmap {

class RecursiveBisection {
public:
    // With `vary`, a range of blocks is also cut off centre, say six as two and four.
    RecursiveBisection(const Target& target, int tries, bool vary, uint64_t seed,
                       const Deadline& deadline)
        : target(target),
          tries(tries),
          vary(vary),
          random(seed),
          deadline(deadline),
          capacity_before(target.blocks + 1) {
        std::partial_sum(&target.capacity[0], &target.capacity[0] + target.blocks,
                         &capacity_before[1]);
    }

    Labels assign(const Graph& graph) { return assign(graph, 0, target.blocks); }

private:
    const Target& target;
    const int tries;
    const bool vary;
    Random random;
    const Deadline& deadline;
    std::vector<Weight> capacity_before;

    Weight capacity(int first, int end) const {
        return capacity_before[end] - capacity_before[first];
    }

    Labels assign(const Graph& graph, int first, int end) {
        if (end - first == 1 || !graph.size()) return Labels(graph.size(), first);
        if (deadline.passed()) return fill(graph, first, end);
        int middle = choose_border(first, end);
        Capacities limits = side_limits(graph.total_load(), first, middle, end);
        Halves best = bisect(graph, limits, random, deadline);
        for (int attempt = 1; attempt < tries && best.cut && !deadline.passed(); attempt++)
            best = std::min(best, bisect(graph, limits, random, deadline));

        if (end - first == 2) {
            for (int32_t& label : best.side) label += first;
            return std::move(best.side);
        }
        std::vector<Graph> parts = split(graph, best.side, 2);
        Labels blocks[2] = {assign(parts[0], first, middle), assign(parts[1], middle, end)};
        int taken[2] = {0, 0};
        for (int32_t& label : best.side) label = blocks[label][taken[label]++];
        return std::move(best.side);
    }

    // A border of the highest level that has one inside the range.
    int choose_border(int first, int end) {
        int level = target.levels - 1;
        while (target.path(first)[level] == target.path(end - 1)[level]) level--;
        double share = vary && random.below(2)
                           ? tuning::least_side + tuning::side_range * random.uniform()
                           : 0.5;
        auto miss = [&](int b) {
            return std::abs(capacity(first, b) - share * capacity(first, end));
        };
        int best = -1;
        for (int b = first + 1; b < end; b++)
            if (target.path(b)[level] != target.path(b - 1)[level] &&
                (best < 0 || miss(b) < miss(best)))
                best = b;
        return best;
    }

    // A side that will be cut again keeps some of its spare room for that, unless room abounds.
    Capacities side_limits(Weight load, int first, int middle, int end) const {
        double fullness = double(load) / std::max<Weight>(capacity(first, end), 1);
        auto limit = [&](int from, int to) {
            double used =
                to - from == 1 || fullness < tuning::tight_fullness ? 1 : tuning::early_room;
            double share = std::max(fullness, fullness + used * (1 - fullness));
            return Weight(std::ceil(share * capacity(from, to)));
        };
        return {limit(first, middle), limit(middle, end)};
    }

    // Out of time: any assignment that fits.
    Labels fill(const Graph& graph, int first, int end) const {
        Labels block(graph.size());
        Weight placed = 0;
        for (int v = 0, b = first; v < graph.size(); placed += graph.load[v++]) {
            while (b + 1 < end && placed >= capacity(first, b + 1)) b++;
            block[v] = b;
        }
        return block;
    }
};

}  // namespace sharedmap
