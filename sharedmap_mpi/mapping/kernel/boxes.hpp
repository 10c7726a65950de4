// The cheapest way to cut a grid into boxes that fill a regular tree, by straight cuts.
#pragma once
#include <cmath>
#include <unordered_map>

#include "grid.hpp"

namespace sharedmap {

class BoxCutter {
public:
    // A group of level `l` holds span[l] cells, and crossing its border costs distance[l] in all.
    // Each span divides the next, and the last divides the number of cells.
    BoxCutter(const Graph& graph, const Grid& grid, std::vector<Weight> span,
              std::vector<double> distance)
        : grid(grid),
          axes(grid.side.size()),
          span(std::move(span)),
          distance(std::move(distance)),
          stride(axes + 1, 1),
          link(axes) {
        for (int axis = 0; axis < axes; axis++) stride[axis + 1] = stride[axis] * grid.side[axis];
        for (int axis = 0; axis < axes; axis++) {
            int links = 0;
            for (int cell = 0; cell < graph.size(); cell++)
                if (cell % stride[axis + 1] >= stride[axis])
                    links++, link[axis] += graph.weight_between(
                                 grid.vertex_at[cell], grid.vertex_at[cell - stride[axis]]);
            link[axis] /= links;
        }
    }

    // The block of each vertex.
    Labels assign() {
        Labels block(grid.vertex_at.size()), shape = grid.side;
        int filled = 0;
        fill(shape, grid.vertex_at.size(), 0, filled, block);
        return block;
    }

private:
    struct Cut {
        double cost;
        int axis, position;
    };
    const Grid& grid;
    const int axes;
    const std::vector<Weight> span;
    const std::vector<double> distance;
    Labels stride;
    std::vector<double> link;  // [axis]: the mean weight of its edges
    std::unordered_map<int, Cut> known;

    // A box's volume tells its level, so the best cut depends on its shape alone.
    Cut best_cut(Labels& shape, Weight volume) {
        if (volume == span[0]) return {0, -1, 0};
        int key = 0;
        for (int axis = 0; axis < axes; axis++) key += (shape[axis] - 1) * stride[axis];
        if (auto found = known.find(key); found != known.end()) return found->second;

        int level = std::lower_bound(span.begin(), span.end(), volume) - span.begin() - 1;
        Cut best{INFINITY, -1, 0};
        for (int axis = 0; axis < axes; axis++) {
            int side = shape[axis];
            Weight face = volume / side, step = span[level] / std::gcd(span[level], face);
            step *= 1 + side / step / 256;  // a long thin grid would take quadratic time
            int planes = grid.wraps[axis] && side == grid.side[axis] ? 2 : 1;
            for (int position = step; position <= side / 2; position += step) {
                double cost = planes * face * link[axis] * distance[level];
                for (int part : {position, side - position})
                    shape[axis] = part, cost += best_cut(shape, part * face).cost;
                shape[axis] = side;
                if (cost < best.cost) best = {cost, axis, position};
            }
        }
        return known[key] = best;
    }

    void fill(Labels& shape, Weight volume, int corner, int& filled, Labels& block) {
        Cut cut = best_cut(shape, volume);
        if (cut.axis < 0) {
            for (int i = 0; i < volume; i++) {
                int cell = corner;
                for (int axis = 0, rest = i; axis < axes; rest /= shape[axis++])
                    cell += rest % shape[axis] * stride[axis];
                block[grid.vertex_at[cell]] = filled;
            }
            filled++;
            return;
        }
        int side = shape[cut.axis];
        for (auto [offset, part] :
             {std::pair(0, cut.position), {cut.position, side - cut.position}}) {
            shape[cut.axis] = part;
            fill(shape, volume / side * part, corner + offset * stride[cut.axis], filled, block);
        }
        shape[cut.axis] = side;
    }
};

}  // namespace sharedmap
