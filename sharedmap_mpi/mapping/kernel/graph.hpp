// An undirected graph with whole weights.
#pragma once
#include <algorithm>
#include <cassert>
#include <cstdint>
#include <numeric>
#include <vector>

#include "tuning.hpp"

namespace sharedmap {

using Weight = int64_t;
using Labels = std::vector<int32_t>;  // one number for each vertex

#pragma pack(push, 4)
struct Edge {
    Weight weight;
    int32_t head;

    Edge() {}  // left unset, so that memory is first touched by the thread that fills it
    Edge(Weight weight, int32_t head) : weight(weight), head(head) {}
};
#pragma pack(pop)

struct EdgeRange {
    const Edge *first, *last;
    const Edge* begin() const { return first; }
    const Edge* end() const { return last; }
    int size() const { return int(last - first); }
};

// Each edge is stored at both its ends. There are no loops and no parallel edges.
struct Graph {
    std::vector<int64_t> offset{0};
    std::vector<Edge> edges;
    std::vector<Weight> load;

    int size() const { return int(load.size()); }
    EdgeRange around(int v) const {
        return {edges.data() + offset[v], edges.data() + offset[v + 1]};
    }
    Weight total_load() const { return std::accumulate(load.begin(), load.end(), Weight{0}); }
    Weight heaviest_load() const {
        return load.empty() ? 0 : *std::max_element(load.begin(), load.end());
    }
    Weight weight_between(int u, int v) const {
        if (around(u).size() > around(v).size()) std::swap(u, v);
        for (const Edge& edge : around(u))
            if (edge.head == v) return edge.weight;
        return 0;
    }
    // Ends the vertex whose edges were just appended.
    void finish_vertex(Weight vertex_load) {
        offset.push_back(edges.size());
        load.push_back(vertex_load);
    }
};

}  // namespace sharedmap
