// Which vertices merge in one step of coarsening. Clusters are numbered by their first vertex.
#pragma once
#include "control.hpp"
#include "gains.hpp"
#include "threads.hpp"

namespace sharedmap {

// Added to each rating, since a tagged 0 is subnormal, which is slow on some processors.
constexpr double no_rating = 1e-100;

inline Labels visiting_order(int first, int end, Random& random) {
    Labels order(end - first);
    std::iota(order.begin(), order.end(), first);
    for (int at = 0; at < end - first; at += tuning::shuffle_window)
        random.shuffle(&order[at], std::min(tuning::shuffle_window, end - first - at));
    return order;
}

inline Labels match(const Graph& graph, Weight load_limit, const Labels& fence, Random& random) {
    Labels mate(graph.size(), -1);
    std::vector<double> appeal(graph.size());  // 0 once matched
    for (int v = 0; v < graph.size(); v++)
        appeal[v] =
            (1 + tuning::rating_noise * random.uniform()) / std::max<double>(graph.load[v], 1);
    for (int v : visiting_order(0, graph.size(), random)) {
        if (mate[v] >= 0) continue;
        const Edge* edges = graph.around(v).begin();
        Weight heaviest = 0, room = load_limit - graph.load[v];
        double best = 0;
        for (int i = 0, count = graph.around(v).size(); i < count; i++) {
            int u = edges[i].head;
            Weight weight = edges[i].weight * (fence.empty() || fence[u] == fence[v]);
            heaviest = std::max(heaviest, weight);
            double usable = weight & -Weight(graph.load[u] <= room);
            best = std::max(best, tagged(usable * usable * appeal[u] + no_rating, i));
        }
        Edge chosen = best > 2 * no_rating ? edges[tag_of(best)] : Edge(0, v);
        // A merge along a far lighter edge would hide the cheap cut through it.
        if (chosen.weight < heaviest / tuning::lightest_merge_ratio) continue;
        mate[v] = chosen.head, mate[chosen.head] = v;
        appeal[v] = appeal[chosen.head] = 0;
    }

    Labels cluster(graph.size());
    int clusters = 0;
    for (int v = 0; v < graph.size(); v++)
        cluster[v] = mate[v] < 0 || mate[v] >= v ? clusters++ : cluster[mate[v]];
    return cluster;
}

// Each vertex that is still alone joins the cluster next to it that has room and draws it most.
// In later passes, every vertex may choose again.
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

    Labels run(int passes, Random& random, Threads& threads) {
        // Vertices with an edge out of their stretch wait until the threads are done.
        Stretches stretches(graph.size());
        std::vector<Labels> waiting(stretches.count);
        uint64_t seed = random.next();
        stretches.each(threads, [&](int stretch, int first, int end) {
            Random own(seed + stretch);
            std::vector<Edge> near;
            auto leaves = [&](const Edge& edge) { return edge.head < first || edge.head >= end; };
            for (int pass = 0; pass < passes; pass++)
                for (int v : visiting_order(first, end, own)) {
                    if (!pass && !alone(v)) continue;
                    EdgeRange edges = graph.around(v);
                    if (stretches.count == 1 || std::none_of(edges.begin(), edges.end(), leaves))
                        join(v, favourite(v, near, own));
                    else if (!pass)
                        waiting[stretch].push_back(v);
                }
        });
        std::vector<Edge> near;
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
    int favourite(int v, std::vector<Edge>& near, Random& random) {
        int count = 0;
        if (int(near.size()) < graph.around(v).size()) near.resize(graph.around(v).size());
        for (const Edge& edge : graph.around(v)) {
            if (fenced(v, edge.head)) continue;
            int c = cluster[edge.head];
            near[count].head = c, count += !pull[c];
            pull[c] += edge.weight;
        }
        int own = cluster[v];
        double best = 0, bias = 1 + tuning::cluster_bias * limit;
        Weight strongest = 0, added = graph.load[v];
        uint64_t noise = random.next() | 1;
        for (int i = 0; i < count; i++) {
            int c = near[i].head;
            Weight drawn = near[i].weight = std::exchange(pull[c], 0);
            Weight joined = load[c] + added * (c != own);
            strongest = std::max(strongest, drawn);
            double usable = drawn & -Weight(joined <= limit);
            noise *= 0xd1342543de82ef95;
            double rating = usable * usable / (joined + bias) *
                            (1 + tuning::rating_noise * 0x1p-32 * uint32_t(noise >> 32));
            best = std::max(best, tagged(rating + no_rating, i));
        }
        if (best < 2 * no_rating) return own;
        // A merge along a far lighter edge would hide the cheap cut through it.
        const Edge& chosen = near[tag_of(best)];
        return chosen.weight < strongest / tuning::lightest_merge_ratio ? own : chosen.head;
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
