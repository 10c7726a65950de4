// An assignment of vertices to blocks that knows what each move would cost.
#pragma once
#include "control.hpp"
#include "target.hpp"

namespace sharedmap {

class Assignment {
public:
    const Graph& graph;
    const Target& target;
    const Migration& migration;
    Labels block;
    std::vector<Weight> load;  // [group]

    Assignment(const Graph& graph, const Target& target, const Migration& migration, Labels blocks)
        : graph(graph),
          target(target),
          migration(migration),
          block(std::move(blocks)),
          load(target.capacity.size()),
          ties(graph.size()),
          links(graph.edges.size()) {
        for (int v = 0; v < graph.size(); v++) {
            add_load(block[v], graph.load[v]);
            for (const Edge& edge : graph.around(v)) tie(v, block[edge.head], edge.weight);
        }
    }

    Weight excess(int group) const { return load[group] - target.capacity[group]; }
    bool fits(int v, int to) const { return excess(to) + graph.load[v] <= 0; }
    bool on_border(int v) const { return ties[v].links > 0; }
    Weight degree(int v) const { return ties[v].inside + ties[v].outside; }

    // The other blocks that `v` has edges to, each with the sum of those edges.
    EdgeRange links_of(int v) const {
        const Edge* first = links.data() + graph.offset[v];
        return {first, first + ties[v].links};
    }

    // The vertices with an edge to another block. Moves append to this list.
    const Labels& border() {
        auto left = [&](int v) { return !(ties[v].listed = on_border(v)); };
        listed.erase(std::remove_if(listed.begin(), listed.end(), left), listed.end());
        return listed;
    }

    // A block for border vertex `v` to move to: the stronger its link, the likelier.
    int propose(int v, Random& random) const {
        const Edge* link = links_of(v).begin();
        if (ties[v].links == 1) return link->head;
        Weight ticket = std::min(Weight(random.uniform() * ties[v].outside), ties[v].outside - 1);
        while ((ticket -= link->weight) >= 0) link++;
        return link->head;
    }

    double move_cost(int v, int to) const {
        int from = block[v];
        double cost = migration.block.empty()
                          ? 0
                          : migration.cost(target, v, to) - migration.cost(target, v, from);
        const int32_t *up_from = target.path(from), *up_to = target.path(to);
        for (int level = 0; level < target.levels && up_from[level] != up_to[level]; level++) {
            Weight newly_cut = ties[v].inside;
            for (const Edge& link : links_of(v)) {
                int group = target.path(link.head)[level];
                newly_cut += link.weight * ((group == up_from[level]) - (group == up_to[level]));
            }
            cost += target.cut_cost[level] * newly_cut;
        }
        return cost;
    }

    // No move of `v` to a block at this distance costs less. Far quicker than `move_cost`.
    double least_move_cost(int v, double distance) const {
        return migration.block.empty() ? distance * (ties[v].inside - ties[v].outside) : -INFINITY;
    }

    void move(int v, int to) {
        int from = block[v];
        add_load(from, -graph.load[v]);
        add_load(to, graph.load[v]);
        Weight to_old = ties[v].inside, to_new = link_weight(v, to);
        tie(v, from, -to_old);
        if (to_new) tie(v, to, -to_new);
        block[v] = to;
        tie(v, to, to_new);
        if (to_old) tie(v, from, to_old);
        for (const Edge& edge : graph.around(v)) {
            tie(edge.head, from, -edge.weight);
            tie(edge.head, to, edge.weight);
        }
    }

private:
    struct Ties {
        Weight inside = 0, outside = 0;  // edge weight to the own block, and to all others
        int32_t links = 0;
        bool listed = false;
    };
    std::vector<Ties> ties;
    std::vector<Edge> links;  // laid out like the graph's edges; `head` is a block
    Labels listed;

    void add_load(int b, Weight change) {
        for (int level = 0; level < target.levels; level++) load[target.path(b)[level]] += change;
    }

    Weight link_weight(int v, int b) const {
        for (const Edge& link : links_of(v))
            if (link.head == b) return link.weight;
        return 0;
    }

    void tie(int v, int b, Weight change) {
        Ties& own = ties[v];
        if (b == block[v]) {
            own.inside += change;
            return;
        }
        own.outside += change;
        Edge *link = links.data() + graph.offset[v], *end = link + own.links;
        while (link != end && link->head != b) link++;
        if (link == end) {
            *link = {change, b};
            own.links++;
            if (!own.listed) own.listed = true, listed.push_back(v);
        } else if (!(link->weight += change)) {
            *link = end[-1];
            own.links--;
        }
    }
};

}  // namespace sharedmap
