// An assignment of vertices to blocks that knows what each move would cost.
#pragma once
#include <memory>

#include "control.hpp"
#include "target.hpp"
#include "threads.hpp"

namespace sharedmap {

class Assignment {
public:
    const Graph& graph;
    const Target& target;
    const Migration& migration;
    Labels block;
    std::vector<Weight> load;  // [group]

    Assignment(const Graph& graph, const Target& target, const Migration& migration, Labels blocks,
               Threads& threads = Threads::none())
        : graph(graph),
          target(target),
          migration(migration),
          block(std::move(blocks)),
          load(target.capacity.size()),
          ties(new Ties[graph.size()]),
          links(new Edge[graph.edges.size()]),
          unused(links.get()) {
        std::vector<char> has_links(graph.size());
        for_all(threads, graph.size(), [&](int v) {
            Weight inside = 0;
            bool linked = false;
            for (const Edge& edge : graph.around(v))
                if (block[edge.head] == block[v])
                    inside += edge.weight;
                else
                    linked = true;
            ties[v] = {inside, 0, nullptr, 0, false}, has_links[v] = linked;
        });
        for (int v = 0; v < graph.size(); v++) {
            add_load(block[v], graph.load[v]);
            if (!has_links[v]) continue;
            for (const Edge& edge : graph.around(v))
                if (block[edge.head] != block[v]) tie(v, block[edge.head], edge.weight);
        }
    }

    Weight excess(int group) const { return load[group] - target.capacity[group]; }
    bool fits(int v, int to) const { return excess(to) + graph.load[v] <= 0; }
    Weight overload() const {
        Weight sum = 0;
        for (int b = 0; b < target.blocks; b++) sum += std::max<Weight>(excess(b), 0);
        return sum;
    }
    bool on_border(int v) const { return ties[v].links > 0; }
    Weight inside(int v) const { return ties[v].inside; }
    // By how much the cut between all blocks falls if `v` moves.
    Weight gain(int v, int to) const { return link_weight(v, to) - inside(v); }
    Weight degree(int v) const { return ties[v].inside + ties[v].outside; }

    // The other blocks that `v` has edges to, each with the sum of those edges.
    EdgeRange links_of(int v) const { return {ties[v].first, ties[v].first + ties[v].links}; }

    Weight link_weight(int v, int b) const {
        for (const Edge& link : links_of(v))
            if (link.head == b) return link.weight;
        return 0;
    }

    // The vertices with an edge to another block. Moves append to this list.
    const Labels& border() {
        auto left = [&](int v) { return !(ties[v].listed = on_border(v)); };
        listed.erase(std::remove_if(listed.begin(), listed.end(), left), listed.end());
        return listed;
    }

    // As `score` gives it, where moving is free, but from the border alone.
    Score score() {
        double cost = 0;
        for (int v : border())
            for (const Edge& link : links_of(v))
                if (link.head < block[v])
                    cost += link.weight * target.distance(link.head, block[v]);
        return {overload(), cost};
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

    void move_all(const Labels& to) {
        for (int v = 0; v < graph.size(); v++)
            if (to[v] != block[v]) move(v, to[v]);
    }

    // Whether all that moves keep up to date is what counting afresh gives.
    bool consistent() const {
        Assignment fresh(graph, target, migration, block);
        for (int v = 0; v < graph.size(); v++) {
            const Ties &own = ties[v], &right = fresh.ties[v];
            if (own.inside != right.inside || own.outside != right.outside ||
                own.links != right.links || (own.links && !own.listed))
                return false;
            for (const Edge& link : links_of(v))
                if (link.weight != fresh.link_weight(v, link.head)) return false;
        }
        return load == fresh.load;
    }

private:
    struct Ties {
        Weight inside, outside;  // edge weight to the own block, and to all others
        Edge* first;             // of its links, in which `head` is a block
        int32_t links;
        bool listed;
    };
    std::unique_ptr<Ties[]> ties;
    // A vertex takes its room here when it first reaches a border, so most is never touched.
    std::unique_ptr<Edge[]> links;
    Edge* unused;
    Labels listed;

    void add_load(int b, Weight change) {
        for (int level = 0; level < target.levels; level++) load[target.path(b)[level]] += change;
    }

    void tie(int v, int b, Weight change) {
        Ties& own = ties[v];
        if (b == block[v]) {
            own.inside += change;
            return;
        }
        own.outside += change;
        if (!own.first)
            own.first = unused, unused += std::min(graph.around(v).size(), target.blocks);
        Edge *link = own.first, *end = link + own.links;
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
