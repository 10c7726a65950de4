// The ways to make a graph from a matrix or from another graph.
#pragma once
#include <sys/mman.h>

#include <cstdlib>
#include <memory>

#include "control.hpp"
#include "graph.hpp"
#include "threads.hpp"

namespace sharedmap {

// On a graph of millions, page faults and misses in the TLB take much of the time.
template <class Item>
void reserve_huge_pages(std::vector<Item>& items, size_t count) {
    items.reserve(count);
#ifdef MADV_HUGEPAGE
    constexpr uintptr_t page = 2 << 20;
    auto begin = reinterpret_cast<uintptr_t>(items.data());
    uintptr_t first = (begin + page - 1) / page * page;
    uintptr_t end = (begin + count * sizeof(Item)) / page * page;
    if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}

template <class Item>
void resize_on_huge_pages(std::vector<Item>& items, size_t count) {
    reserve_huge_pages(items, count);
    items.resize(count);
}

// The vertices sorted by label: those labelled `l` are vertices[offset[l]] and on. -1 is dropped.
struct Buckets {
    std::vector<int32_t> offset, vertices;

    Buckets(const Labels& label, int count) : offset(count + 2) {
        for (int l : label) offset[l + 2] += l >= 0;
        std::partial_sum(offset.begin(), offset.end(), offset.begin());
        vertices.resize(offset.back());
        for (int v = 0; v < int(label.size()); v++)
            if (label[v] >= 0) vertices[offset[label[v] + 1]++] = v;
    }
};

// A graph with room for `degree(v)` edges at each vertex, still to be filled in.
template <class Degree>
Graph with_degrees(int size, Threads& threads, Degree degree) {
    Graph graph;
    resize_on_huge_pages(graph.offset, size + 1);
    resize_on_huge_pages(graph.load, size);
    for_all(threads, size, [&](int v) { graph.offset[v + 1] = degree(v); });
    std::partial_sum(graph.offset.begin(), graph.offset.end(), graph.offset.begin());
    resize_on_huge_pages(graph.edges, graph.offset.back());
    return graph;
}

// One vertex for each cluster. Loops vanish and parallel edges add up.
inline Graph contract(const Graph& graph, const Labels& cluster, int clusters,
                      Threads& threads = Threads::none()) {
    Buckets members(cluster, clusters);
    Stretches stretches(clusters);
    std::vector<Graph> pieces(stretches.count);
    stretches.each(threads, [&](int stretch, int first, int end) {
        // Only the pages near this stretch are ever touched.
        std::unique_ptr<Weight[], decltype(&std::free)> sum(
            static_cast<Weight*>(std::calloc(clusters + 1, sizeof(Weight))), std::free);
        if (!sum) throw std::bad_alloc();
        std::unique_ptr<int32_t[]> heads(new int32_t[clusters + 1]);
        Graph piece;
        piece.offset.reserve(end - first + 1), piece.load.reserve(end - first);
        size_t most_edges = graph.edges.size();
        if (stretches.count > 1) {
            most_edges = 0;
            for (int i = members.offset[first]; i < members.offset[end]; i++)
                most_edges += graph.around(members.vertices[i]).size();
        }
        piece.edges.resize(most_edges);
        Edge* out = piece.edges.data();
        for (int c = first; c < end; c++) {
            Weight load = 0;
            int count = 0;
            sum[c] = 1;  // so that the loop is never listed
            for (int i = members.offset[c]; i < members.offset[c + 1]; i++) {
                load += graph.load[members.vertices[i]];
                for (const Edge& edge : graph.around(members.vertices[i])) {
                    int head = cluster[edge.head];
                    heads[count] = head, count += !sum[head];
                    sum[head] += edge.weight;
                }
            }
            sum[c] = 0;
            for (int i = 0; i < count; i++) *out++ = {std::exchange(sum[heads[i]], 0), heads[i]};
            piece.offset.push_back(out - piece.edges.data()), piece.load.push_back(load);
        }
        piece.edges.resize(piece.offset.back());
        pieces[stretch] = std::move(piece);
    });
    if (stretches.count == 1) return std::move(pieces[0]);

    Graph coarse;
    for (const Graph& piece : pieces) {
        int64_t before = coarse.offset.back();
        for (int v = 0; v < piece.size(); v++)
            coarse.offset.push_back(before + piece.offset[v + 1]);
        coarse.load.insert(coarse.load.end(), piece.load.begin(), piece.load.end());
    }
    resize_on_huge_pages(coarse.edges, coarse.offset.back());
    stretches.each(threads, [&](int stretch, int first, int) {
        Graph piece = std::move(pieces[stretch]);
        std::copy(piece.edges.begin(), piece.edges.end(),
                  coarse.edges.data() + coarse.offset[first]);
    });
    return coarse;
}

// The subgraph of each block, with its vertices in their old order. Block -1 is dropped.
inline std::vector<Graph> split(const Graph& graph, const Labels& block, int blocks,
                                Threads& threads = Threads::none()) {
    Threads::Caller busy(threads);
    Buckets members(block, blocks);
    Labels position(graph.size());
    for (size_t i = 0; i < members.vertices.size(); i++) position[members.vertices[i]] = i;
    std::vector<Graph> parts(blocks);
    threads.run(blocks, [&](int b) {
        int first = members.offset[b], end = members.offset[b + 1];
        size_t most_edges = 0;
        for (int i = first; i < end; i++) most_edges += graph.around(members.vertices[i]).size();
        Graph part;
        resize_on_huge_pages(part.edges, most_edges);
        part.offset.reserve(end - first + 1), part.load.reserve(end - first);
        Edge* out = part.edges.data();
        for (int i = first; i < end; i++) {
            for (const Edge& edge : graph.around(members.vertices[i]))
                *out = {edge.weight, position[edge.head] - first}, out += block[edge.head] == b;
            part.offset.push_back(out - part.edges.data());
            part.load.push_back(graph.load[members.vertices[i]]);
        }
        part.edges.resize(part.offset.back());
        parts[b] = std::move(part);
    });
    return parts;
}

// The vertices breadth first, an order in which neighbours lie near each other in memory.
inline Labels breadth_first(const Graph& graph) {
    constexpr size_t ahead = 8;  // the queue tells which memory will be needed
    Labels order;
    order.reserve(graph.size());
    std::vector<bool> seen(graph.size());
    auto reach = [&](int v) {
        if (!seen[v]) seen[v] = true, order.push_back(v);
    };
    size_t next = 0;
    for (int root = 0; root < graph.size(); root++)
        for (reach(root); next < order.size(); next++) {
            if (next + 2 * ahead < order.size()) {
                __builtin_prefetch(&graph.offset[order[next + 2 * ahead]]);
                __builtin_prefetch(graph.around(order[next + ahead]).begin());
                __builtin_prefetch(graph.around(order[next + ahead]).end());
            }
            for (const Edge& edge : graph.around(order[next])) reach(edge.head);
        }
    return order;
}

// The same graph, in which vertex `i` is what was `order[i]`.
inline Graph renumber(const Graph& graph, const Labels& order, Threads& threads) {
    Threads::Caller busy(threads);
    constexpr int ahead = 8;
    int size = graph.size();
    Labels position;
    resize_on_huge_pages(position, size);
    for_all(threads, size, [&](int i) { position[order[i]] = i; });
    Graph result =
        with_degrees(size, threads, [&](int i) { return graph.around(order[i]).size(); });
    for_all(threads, size, [&](int i) {
        if (i + 2 * ahead < size) {
            __builtin_prefetch(&graph.offset[order[i + 2 * ahead]]);
            __builtin_prefetch(graph.around(order[i + ahead]).begin());
            __builtin_prefetch(graph.around(order[i + ahead]).end());
        }
        Edge* out = result.edges.data() + result.offset[i];
        for (const Edge& edge : graph.around(order[i])) *out++ = {edge.weight, position[edge.head]};
        result.load[i] = graph.load[order[i]];
    });
    return result;
}

// A square matrix in CSR form, without repeated entries.
template <class Value>
struct Matrix {
    int size;
    const int64_t* offset;
    const int32_t* column;
    const Value* value;
    double unit, scale;

    // No entry is rounded to zero.
    Weight weight(int64_t i) const {
        return std::max<Weight>(std::rint(value[i] / unit * scale), 1);
    }

    // Compares a hash with that of the transpose, which takes no random access.
    bool symmetric(Threads& threads) const {
        std::atomic<uint64_t> difference{0};
        Stretches(size).each(threads, [&](int, int first, int end) {
            uint64_t sum = 0;
            for (int v = first; v < end; v++)
                for (int64_t i = offset[v]; i < offset[v + 1]; i++) {
                    uint64_t low = std::min(v, column[i]), high = std::max(v, column[i]);
                    uint64_t hash = scramble(scramble(low << 32 | high) + weight(i));
                    sum += hash * ((v < column[i]) - (v > column[i]));
                }
            difference += sum;
        });
        return !difference;
    }
};

// The undirected graph of a matrix: an edge weighs both its directions together.
template <class Value>
Graph symmetrize(int size, const int64_t* offset, const int32_t* column, const Value* value,
                 double unit, double scale, const Weight* load, Threads& threads) {
    Threads::Caller busy(threads);
    Matrix<Value> matrix{size, offset, column, value, unit, scale};
    if (matrix.symmetric(threads)) {
        Graph graph = with_degrees(size, threads, [&](int v) {
            return offset[v + 1] - offset[v] -
                   std::count(column + offset[v], column + offset[v + 1], v);
        });
        for_all(threads, size, [&](int v) {
            Edge* out = graph.edges.data() + graph.offset[v];
            for (int64_t i = offset[v]; i < offset[v + 1]; i++)
                if (column[i] != v) *out++ = {2 * matrix.weight(i), column[i]};
            graph.load[v] = load[v];
        });
        return graph;
    }
    Graph both;
    both.load.assign(load, load + size);
    both.offset.assign(size + 2, 0);
    auto each_entry = [&](auto visit) {
        for (int v = 0; v < size; v++)
            for (int64_t i = offset[v]; i < offset[v + 1]; i++)
                if (column[i] != v) visit(v, column[i], i);
    };
    each_entry([&](int v, int u, int64_t) { both.offset[v + 2]++, both.offset[u + 2]++; });
    std::partial_sum(both.offset.begin(), both.offset.end(), both.offset.begin());
    resize_on_huge_pages(both.edges, both.offset.back());
    each_entry([&](int v, int u, int64_t i) {
        both.edges[both.offset[v + 1]++] = {matrix.weight(i), u};
        both.edges[both.offset[u + 1]++] = {matrix.weight(i), v};
    });
    Labels itself(size);
    std::iota(itself.begin(), itself.end(), 0);
    return contract(both, itself, size, threads);
}

}  // namespace sharedmap
