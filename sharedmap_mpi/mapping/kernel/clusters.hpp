// Which vertices merge in one step of coarsening. Clusters are numbered by their first vertex.
#pragma once
#include "control.hpp"
#include "graph.hpp"
#include "threads.hpp"

namespace sharedmap {

inline Labels visiting_order(int first, int end, Random& random) {
    Labels order(end - first);
    std::iota(order.begin(), order.end(), first);
    for (int at = 0; at < end - first; at += tuning::shuffle_window)
        random.shuffle(&order[at], std::min(tuning::shuffle_window, end - first - at));
    return order;
}

inline Labels match(const Graph& graph, Weight load_limit, const Labels& fence, Random& random) {
    Labels mate(graph.size(), -1);
    for (int v : visiting_order(0, graph.size(), random)) {
        if (mate[v] >= 0) continue;
        int best = v;
        double best_rating = 0;
        Weight heaviest = 0, best_weight = 0;
        for (const Edge& edge : graph.around(v)) {
            int u = edge.head;
            if (!fence.empty() && fence[u] != fence[v]) continue;
            heaviest = std::max(heaviest, Weight{edge.weight});
            if (mate[u] >= 0 || graph.load[u] + graph.load[v] > load_limit) continue;
            double rating = double(edge.weight) * double(edge.weight) /
                            std::max<double>(graph.load[u], 1) *
                            (1 + tuning::rating_noise * random.uniform());
            if (rating > best_rating) best = u, best_rating = rating, best_weight = edge.weight;
        }
        // A merge along a far lighter edge would hide the cheap cut through it.
        if (best_weight < heaviest / tuning::lightest_merge_ratio) continue;
        mate[v] = best, mate[best] = v;
    }

    Labels cluster(graph.size());
    int clusters = 0;
    for (int v = 0; v < graph.size(); v++)
        cluster[v] = mate[v] < 0 || mate[v] >= v ? clusters++ : cluster[mate[v]];
    return cluster;
}

// Each vertex that is still alone joins the cluster next to it that has room and draws it most.
class Clustering {
public:
    Clustering(const Graph& graph, Weight load_limit, const Labels& fence)
        : graph(graph),
          fence(fence),
          limit(std::min<Weight>(
              load_limit, std::ceil(tuning::cluster_growth * graph.total_load() / graph.size()))),
          cluster(graph.size()),
          load(graph.load),
          pull(graph.size()) {
        std::iota(cluster.begin(), cluster.end(), 0);
    }

    Labels run(Random& random, Threads& threads) {
        // Vertices with an edge out of their stretch wait until the threads are done.
        Stretches stretches(graph.size());
        std::vector<Labels> waiting(stretches.count);
        uint64_t seed = random.next();
        stretches.each(threads, [&](int stretch, int first, int end) {
            Random own(seed + stretch);
            Labels near;
            auto leaves = [&](const Edge& edge) { return edge.head < first || edge.head >= end; };
            for (int v : visiting_order(first, end, own)) {
                if (!alone(v)) continue;
                EdgeRange edges = graph.around(v);
                if (stretches.count > 1 && std::any_of(edges.begin(), edges.end(), leaves))
                    waiting[stretch].push_back(v);
                else
                    join(v, favourite(v, near, own));
            }
        });
        Labels near;
        for (const Labels& vertices : waiting)
            for (int v : vertices)
                if (alone(v)) join(v, favourite(v, near, random));
        gather_loners();

        Labels number(graph.size(), -1);
        int clusters = 0;
        for (int32_t& c : cluster) c = number[c] < 0 ? number[c] = clusters++ : number[c];
        return std::move(cluster);
    }

private:
    const Graph& graph;
    const Labels& fence;
    const Weight limit;
    Labels cluster;
    std::vector<Weight> load, pull;  // [cluster]

    bool alone(int v) const { return load[cluster[v]] == graph.load[v]; }
    bool fenced(int u, int v) const { return !fence.empty() && fence[u] != fence[v]; }

    void join(int v, int c) {
        load[cluster[v]] -= graph.load[v];
        load[cluster[v] = c] += graph.load[v];
    }

    // `near` is scratch space.
    int favourite(int v, Labels& near, Random& random) {
        size_t count = 0;
        near.resize(std::max<size_t>(near.size(), graph.around(v).size()));
        for (const Edge& edge : graph.around(v)) {
            if (fenced(v, edge.head)) continue;
            int c = cluster[edge.head];
            near[count] = c, count += !pull[c];
            pull[c] += edge.weight;
        }
        int best = cluster[v];
        double best_rating = 0;
        Weight strongest = 0, best_pull = 0;
        for (size_t i = 0; i < count; i++) {
            int c = near[i];
            Weight drawn = std::exchange(pull[c], 0);
            Weight joined = load[c] + (c == cluster[v] ? 0 : graph.load[v]);
            strongest = std::max(strongest, drawn);
            if (joined > limit) continue;
            double rating = double(drawn) * double(drawn) /
                            (joined + 1 + tuning::cluster_bias * limit) *
                            (1 + tuning::rating_noise * random.uniform());
            if (rating > best_rating) best = c, best_rating = rating, best_pull = drawn;
        }
        // A merge along a far lighter edge would hide the cheap cut through it.
        return best_pull < strongest / tuning::lightest_merge_ratio ? cluster[v] : best;
    }

    // Vertices without edges, and leaves of one hub, have no neighbour with room. They merge with
    // their like, or coarsening would stall.
    void gather_loners() {
        Labels last_at(graph.size() + 1, -1);
        for (int v = 0; v < graph.size(); v++) {
            EdgeRange edges = graph.around(v);
            if (edges.size() > 1 || !alone(v)) continue;
            int32_t& last = last_at[edges.size() ? cluster[edges.begin()->head] : graph.size()];
            if (last >= 0 && !fenced(v, last) && load[cluster[last]] + graph.load[v] <= limit)
                join(v, cluster[last]);
            last = v;
        }
    }
};

}  // namespace sharedmap
