// Ever smaller versions of a graph, made by merging vertices along heavy edges.
#pragma once
#include <deque>

#include "clusters.hpp"
#include "derive.hpp"

namespace sharedmap {

class Coarsening {
public:
    // Merges pairs, down to about `smallest` vertices. Vertices merge only if their `fence` is
    // equal, or it is empty.
    Coarsening(const Graph& graph, int smallest, Labels fence, Random& random,
               const Deadline& deadline)
        : finest(graph) {
        Weight limit = load_limit(smallest);
        shrink(smallest, std::move(fence), Threads::none(), deadline,
               [&](const Labels& fenced) { return match(coarsest(), limit, fenced, random); });
    }

    // Merges clusters, which takes far fewer steps, and stops early at `enough` vertices.
    Coarsening(const Graph& graph, int smallest, int enough, int passes, Labels fence,
               Random& random, Threads& threads, const Deadline& deadline)
        : finest(graph) {
        Weight limit = load_limit(smallest);
        shrink(enough, std::move(fence), threads, deadline, [&](const Labels& fenced) {
            return Clustering(coarsest(), limit, fenced).run(passes, random, threads);
        });
    }

    const Graph& coarsest() const { return steps.empty() ? finest : steps.back().graph; }
    bool undone() const { return steps.empty(); }

    // Labels of the finest graph as labels of the coarsest; merged vertices must agree.
    Labels carry_down(Labels labels) const {
        for (const Step& step : steps) labels = to_coarse(labels, step.cluster, step.graph.size());
        return labels;
    }

    // Labels of the coarsest graph as labels of the next finer one.
    Labels carry_up(const Labels& coarse) const {
        Labels fine = steps.back().cluster;
        for (int32_t& label : fine) label = coarse[label];
        return fine;
    }

    void drop_coarsest() { steps.pop_back(); }

    Labels undo(const Labels& coarse) {
        Labels fine = carry_up(coarse);
        drop_coarsest();
        return fine;
    }

private:
    struct Step {
        Graph graph;
        Labels cluster;
    };
    const Graph& finest;
    std::deque<Step> steps;

    Weight load_limit(int smallest) const {
        return std::max<Weight>(2, 3 * finest.total_load() / (2 * smallest));
    }

    template <class Merge>
    void shrink(int enough, Labels fence, Threads& threads, const Deadline& deadline, Merge merge) {
        while (coarsest().size() > enough && !deadline.passed()) {
            Labels cluster = merge(fence);
            int clusters = *std::max_element(cluster.begin(), cluster.end()) + 1;
            if (clusters > tuning::least_shrinkage * coarsest().size()) break;
            if (!fence.empty()) fence = to_coarse(fence, cluster, clusters);
            steps.push_back({contract(coarsest(), cluster, clusters, threads), std::move(cluster)});
        }
    }

    static Labels to_coarse(const Labels& fine, const Labels& cluster, int clusters) {
        Labels coarse(clusters);
        for (size_t v = 0; v < fine.size(); v++) coarse[cluster[v]] = fine[v];
        return coarse;
    }
};

}  // namespace sharedmap
