// Ever smaller versions of a graph, made by merging vertices along heavy edges.
#pragma once
#include <deque>

#include "control.hpp"
#include "graph.hpp"

namespace sharedmap {

class Coarsening {
public:
    // Stops near `smallest` vertices. Vertices merge only if their `fence` is equal, or it is
    // empty.
    Coarsening(const Graph& graph, int smallest, Labels fence, Random& random,
               const Deadline& deadline)
        : finest(graph) {
        Weight load_limit = std::max<Weight>(2, 3 * graph.total_load() / (2 * smallest));
        while (coarsest().size() > smallest && !deadline.passed()) {
            const Graph& fine = coarsest();
            Labels cluster = match(fine, load_limit, fence, random);
            int clusters = *std::max_element(cluster.begin(), cluster.end()) + 1;
            if (clusters > tuning::least_shrinkage * fine.size()) break;
            if (!fence.empty()) fence = to_coarse(fence, cluster, clusters);
            steps.push_back({contract(fine, cluster, clusters), std::move(cluster)});
        }
    }

    const Graph& coarsest() const { return steps.empty() ? finest : steps.back().graph; }
    bool undone() const { return steps.empty(); }

    // Labels of the finest graph as labels of the coarsest; merged vertices must agree.
    Labels carry_down(Labels labels) const {
        for (const Step& step : steps) labels = to_coarse(labels, step.cluster, step.graph.size());
        return labels;
    }

    // Drops the coarsest graph, and hands its labels to the next finer one.
    Labels undo(const Labels& coarse) {
        Labels fine = std::move(steps.back().cluster);
        steps.pop_back();
        for (int32_t& label : fine) label = coarse[label];
        return fine;
    }

private:
    struct Step {
        Graph graph;
        Labels cluster;
    };
    const Graph& finest;
    std::deque<Step> steps;

    static Labels to_coarse(const Labels& fine, const Labels& cluster, int clusters) {
        Labels coarse(clusters);
        for (size_t v = 0; v < fine.size(); v++) coarse[cluster[v]] = fine[v];
        return coarse;
    }

    static Labels match(const Graph& graph, Weight load_limit, const Labels& fence,
                        Random& random) {
        constexpr int window = 4096;  // shuffling within windows spares the cache
        Labels order(graph.size()), mate(graph.size(), -1);
        std::iota(order.begin(), order.end(), 0);
        for (int first = 0; first < graph.size(); first += window)
            random.shuffle(&order[first], std::min(window, graph.size() - first));

        for (int v : order) {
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
};

}  // namespace sharedmap
