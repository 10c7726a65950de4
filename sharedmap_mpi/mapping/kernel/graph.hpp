// An undirected graph with whole weights, and the ways to make one from another.
#pragma once
#include <algorithm>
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

// The vertices sorted by label: those labelled `l` are vertices[offset[l]] and on.
struct Buckets {
    std::vector<int32_t> offset, vertices;

    Buckets(const Labels& label, int count) : offset(count + 2), vertices(label.size()) {
        for (int l : label) offset[l + 2]++;
        std::partial_sum(offset.begin(), offset.end(), offset.begin());
        for (int v = 0; v < int(label.size()); v++) vertices[offset[label[v] + 1]++] = v;
    }
};

// One vertex for each cluster. Loops vanish and parallel edges add up.
inline Graph contract(const Graph& graph, const Labels& cluster, int clusters) {
    Buckets members(cluster, clusters);
    std::vector<int64_t> position(clusters, -1);
    Graph coarse;
    coarse.edges.reserve(graph.edges.size());
    for (int c = 0; c < clusters; c++) {
        Weight load = 0;
        for (int i = members.offset[c]; i < members.offset[c + 1]; i++) {
            load += graph.load[members.vertices[i]];
            for (const Edge& edge : graph.around(members.vertices[i])) {
                int head = cluster[edge.head];
                if (head == c) continue;
                if (position[head] >= coarse.offset[c]) {
                    coarse.edges[position[head]].weight += edge.weight;
                } else {
                    position[head] = coarse.edges.size();
                    coarse.edges.push_back({edge.weight, head});
                }
            }
        }
        coarse.finish_vertex(load);
    }
    return coarse;
}

// The subgraph of each block, with its vertices in their old order. Block -1 is dropped.
inline std::vector<Graph> split(const Graph& graph, const Labels& block, int blocks) {
    Labels renamed(graph.size()), sizes(blocks);
    for (int v = 0; v < graph.size(); v++)
        if (block[v] >= 0) renamed[v] = sizes[block[v]]++;
    std::vector<Graph> parts(blocks);
    for (int v = 0; v < graph.size(); v++) {
        if (block[v] < 0) continue;
        Graph& part = parts[block[v]];
        for (const Edge& edge : graph.around(v))
            if (block[edge.head] == block[v])
                part.edges.push_back({edge.weight, renamed[edge.head]});
        part.finish_vertex(graph.load[v]);
    }
    return parts;
}

// The undirected graph of a matrix in CSR form: an edge weighs both its directions together.
inline Graph symmetrize(int size, const int64_t* offset, const int32_t* head, const Weight* weight,
                        const Weight* load) {
    Graph both;
    both.load.assign(load, load + size);
    both.offset.assign(size + 2, 0);
    for (int v = 0; v < size; v++)
        for (int64_t i = offset[v]; i < offset[v + 1]; i++)
            both.offset[v + 2]++, both.offset[head[i] + 2]++;
    std::partial_sum(both.offset.begin(), both.offset.end(), both.offset.begin());
    both.edges.resize(2 * offset[size]);
    for (int v = 0; v < size; v++)
        for (int64_t i = offset[v]; i < offset[v + 1]; i++) {
            both.edges[both.offset[v + 1]++] = {weight[i], head[i]};
            both.edges[both.offset[head[i] + 1]++] = {weight[i], v};
        }
    Labels itself(size);
    std::iota(itself.begin(), itself.end(), 0);
    Graph simple = contract(both, itself, size);
    simple.edges.shrink_to_fit();
    return simple;
}

}  // namespace sharedmap
