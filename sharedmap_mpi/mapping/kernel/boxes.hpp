// The cheapest way to cut a grid into boxes that fill a regular tree, by straight cuts.
#pragma once
#include <cmath>
#include <unordered_map>

#include "grid.hpp"

namespace sharedmap {

struct Boxes {
    Labels block;
    // The share by which they cost more than ideal boxes with any real sides. Infinite where the
    // weights are too uneven for that to say what a search could gain.
    double excess;
};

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
        for (const Edge& edge : graph.edges) total_weight += 0.5 * edge.weight;
        for (int axis = 0; axis < axes; axis++) measure(graph, axis);
    }

    Boxes assign() {
        Labels block(grid.vertex_at.size()), shape = grid.side;
        int filled = 0;
        fill(shape, block.size(), 0, filled, block);
        double ideal = 0, cost = best_cut(shape, block.size()).cost;
        for (size_t level = 0; level < span.size(); level++)
            ideal += (distance[level] - (level ? distance[level - 1] : 0)) *
                     ideal_cut(double(block.size()) / span[level]);
        bool even = total_weight - even_weight <= tuning::most_uneven_weight * total_weight &&
                    plane_deficit <= tuning::most_plane_deficit * total_weight;
        return {std::move(block), even ? cost / ideal - 1 : INFINITY};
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
    double total_weight = 0;
    double even_weight = 0;    // on the axes, less each edge's deviation from its axis's mean
    double plane_deficit = 0;  // what the axes would lose if all planes were like their lightest
    std::unordered_map<int, Cut> known;

    void measure(const Graph& graph, int axis) {
        int side = grid.side[axis], planes = side - !grid.wraps[axis], step = stride[axis];
        std::vector<double> weights, plane(planes);
        for (int cell = 0; cell < graph.size(); cell++) {
            int at = cell / step % side, next = cell + (at + 1 < side ? step : -at * step);
            if (at == planes) continue;
            weights.push_back(graph.weight_between(grid.vertex_at[cell], grid.vertex_at[next]));
            plane[at] += weights.back();
        }
        double sum = std::accumulate(plane.begin(), plane.end(), 0.0), deviation = 0;
        link[axis] = sum / weights.size();
        for (double weight : weights) deviation += std::abs(weight - link[axis]);
        even_weight += sum - deviation;
        plane_deficit += sum - planes * *std::min_element(plane.begin(), plane.end());
    }

    // The weight between `boxes` equal boxes, if an axis could be cut into any real number of
    // pieces. A ring has as many borders as pieces unless it stays whole, so each choice of rings
    // is tried.
    double ideal_cut(double boxes) const {
        unsigned rings = 0;
        for (int axis = 0; axis < axes; axis++) rings |= unsigned(grid.wraps[axis]) << axis;
        double least = ideal_cut(boxes, 0);
        for (unsigned whole = rings; whole; whole = (whole - 1) & rings)
            least = std::min(least, ideal_cut(boxes, whole));
        return least;
    }

    // At the optimum, pieces times the weight of a plane is the same for all axes within limits.
    double ideal_cut(double boxes, unsigned whole) const {
        double low = 1e-3, high = 1e30, cut = INFINITY;
        for (int halving = 0; halving < 32; halving++) {
            double middle = std::sqrt(low * high), count = 1, weight = 0;
            for (int axis = 0; axis < axes; axis++) {
                if (whole >> axis & 1) continue;
                double plane = link[axis] * (stride[axes] / grid.side[axis]);
                double pieces =
                    std::clamp<double>(middle / plane, 1 + grid.wraps[axis], grid.side[axis]);
                count *= pieces, weight += plane * (pieces - !grid.wraps[axis]);
            }
            if (count >= boxes)
                high = middle, cut = weight;
            else
                low = middle;
        }
        return cut;
    }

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
