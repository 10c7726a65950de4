// Recognises a Cartesian grid in a graph, however its vertices are numbered.
#pragma once
#include "graph.hpp"

namespace sharedmap {

struct Grid {
    Labels side;              // [axis], the fastest-running first; empty if there is no grid
    std::vector<char> wraps;  // [axis]
    Labels vertex_at;         // [cell]
};

template <class Keep>
Graph filter_edges(const Graph& graph, Keep keep) {
    Graph kept;
    for (int v = 0; v < graph.size(); v++) {
        for (const Edge& edge : graph.around(v))
            if (keep(v, edge)) kept.edges.push_back(edge);
        kept.finish_vertex(1);
    }
    return kept;
}

// Drops the diagonals of a 9- or 27-point stencil. A diagonal's ends have less in common with each
// other than both have with some third vertex (the Cartesian skeleton of Hammack and Imrich).
inline Graph without_diagonals(const Graph& graph) {
    std::vector<double> likeness(graph.edges.size()), to_current(graph.size());
    auto index = [&](const Edge& edge) { return &edge - graph.edges.data(); };
    Labels seen_from(graph.size(), -1);
    for (int v = 0; v < graph.size(); v++) {
        for (const Edge& edge : graph.around(v)) seen_from[edge.head] = v;
        for (const Edge& edge : graph.around(v)) {
            double common = 2;
            for (const Edge& onward : graph.around(edge.head))
                common += seen_from[onward.head] == v;
            double sizes = (graph.around(v).size() + 1.0) * (graph.around(edge.head).size() + 1.0);
            likeness[index(edge)] = common * common / sizes;
        }
    }
    int current = -1;
    return filter_edges(graph, [&](int v, const Edge& edge) {
        if (current != v)
            for (const Edge& own : graph.around(current = v))
                seen_from[own.head] = v, to_current[own.head] = likeness[index(own)];
        for (const Edge& onward : graph.around(edge.head))
            if (onward.head != v && seen_from[onward.head] == v &&
                std::min(to_current[onward.head], likeness[index(onward)]) > likeness[index(edge)])
                return false;
        return true;
    });
}

// Reads a graph as a product of paths and rings. A ring of four comes out as two paths of two.
class GridWalk {
public:
    explicit GridWalk(const Graph& graph) : graph(graph), used(graph.size()) {}

    Grid run() {
        int corner = 0;
        for (int v = 0; v < graph.size(); v++)
            if (graph.around(v).size() < graph.around(corner).size()) corner = v;
        Grid grid;
        take(grid, corner);
        for (const Edge& edge : graph.around(corner))
            if (!used[edge.head] && !add_axis(grid, line_from(corner, edge.head))) return {};
        return int(grid.vertex_at.size()) == graph.size() ? grid : Grid{};
    }

private:
    const Graph& graph;
    std::vector<char> used;

    bool take(Grid& grid, int v) {
        if (v < 0 || used[v]) return false;
        used[v] = true;
        grid.vertex_at.push_back(v);
        return true;
    }

    // The fourth corner of the square through a, middle and b, or -1.
    int opposite(int a, int middle, int b) const {
        for (const Edge& edge : graph.around(a))
            if (edge.head != middle && graph.weight_between(edge.head, b)) return edge.head;
        return -1;
    }

    // A line goes straight on where it closes no square.
    Labels line_from(int corner, int first) const {
        Labels line{corner, first};
        while (int(line.size()) < graph.size()) {
            int previous = line.end()[-2], here = line.back(), next = -1;
            for (const Edge& edge : graph.around(here))
                if (edge.head != previous && opposite(previous, here, edge.head) < 0)
                    next = edge.head;
            if (next < 0 || next == corner) break;
            line.push_back(next);
        }
        return line;
    }

    // Repeats the cells found so far at each further step of the line.
    bool add_axis(Grid& grid, const Labels& line) {
        int slab = grid.vertex_at.size();
        const Labels& at = grid.vertex_at;
        for (size_t step = 1; step < line.size(); step++) {
            if (!take(grid, line[step])) return false;
            for (int cell = 1, base = step * slab; cell < slab; cell++) {
                int stride = 1;
                for (int axis = 0; cell / stride % grid.side[axis] == 0; axis++)
                    stride *= grid.side[axis];
                int here = base + cell;
                if (!take(grid,
                          opposite(at[here - stride], at[here - stride - slab], at[here - slab])))
                    return false;
            }
        }
        grid.side.push_back(line.size());
        grid.wraps.push_back(line.size() > 2 && graph.weight_between(line[0], line.back()));
        return true;
    }
};

// The grid that the edges of at least weight `lightest` form, if they form one.
inline Grid find_grid(const Graph& graph, Weight lightest) {
    constexpr int most_neighbours = 80;  // of a four-dimensional stencil with all diagonals
    auto is_heavy = [&](const Edge& edge) { return edge.weight >= lightest; };
    int least = most_neighbours, most = 0;
    for (int v = 0; v < graph.size(); v++) {
        int degree = std::count_if(graph.around(v).begin(), graph.around(v).end(), is_heavy);
        least = std::min(least, degree), most = std::max(most, degree);
    }
    bool may_be_plain = most <= 2 * least;
    // A corner of a stencil with diagonals has 3, 7 or 15 neighbours, and a ring adds more.
    bool may_have_diagonals = (most == 8 && least >= 3) ||
                              ((most == 17 || most == 26) && least >= 7) ||
                              (most == most_neighbours && least >= 15);
    if (!least || most > most_neighbours || !(may_be_plain || may_have_diagonals)) return {};
    Graph heavy = filter_edges(graph, [&](int, const Edge& edge) { return is_heavy(edge); });
    Grid grid = may_be_plain ? GridWalk(heavy).run() : Grid{};
    return grid.side.empty() && may_have_diagonals ? GridWalk(without_diagonals(heavy)).run()
                                                   : grid;
}

}  // namespace sharedmap
