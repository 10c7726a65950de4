// A maximum flow that is kept up while vertices become terminals. The method is that of Boykov and
// Kolmogorov: two search trees, which are mended after each augmentation and never built again.
#pragma once
#include "graph.hpp"

namespace sharedmap {

class Network {
public:
    static constexpr int8_t neither = 2;  // sides 0 and 1 are the source's and the sink's
    Weight flow = 0;
    Weight reached[2] = {0, 0};  // the load on each side of every minimum cut

    void add_vertex(Weight load, int most_edges) {
        nodes.push_back({0, load, room, room});
        room += most_edges;
    }
    // Comes after the last vertex and before the first edge.
    void make_room() { arcs.resize(room); }
    void add_edge(int u, int v, Weight weight) {
        int forth = nodes[u].end++, back = nodes[v].end++;
        arcs[forth] = {weight, v, back}, arcs[back] = {weight, u, forth};
    }
    // At most once for each vertex, and before the first `maximize`.
    void tie(int v, int side, Weight weight) {
        nodes[v].supply = weight;
        plant(v, side);
    }

    // Holds `v` on `side` for good.
    void fix(int v, int side) {
        Node& node = nodes[v];
        if (node.side == 1 - side) {
            if (node.parent == root) flow += node.supply;
            uproot(v);
        }
        node.supply = endless;
        plant(v, side);
    }

    int side(int v) const { return nodes[v].side; }

    // Stops early once the flow exceeds `enough`.
    void maximize(Weight enough) {
        adopt_orphans();
        for (; next_active < active.size() && flow <= enough; next_active++) {
            int v = active[next_active];
            for (int bridge; nodes[v].side != neither && (bridge = grow(v)) >= 0;) {
                augment(bridge);
                adopt_orphans();
            }
            nodes[v].active = false;
        }
        active.clear(), next_active = 0;
    }

private:
    static constexpr int root = -1, orphan = -2;
    static constexpr Weight endless = Weight{1} << 61;
    struct Arc {
        Weight spare;
        int32_t head, back;

        Arc() {}
        Arc(Weight spare, int32_t head, int32_t back) : spare(spare), head(head), back(back) {}
    };
    struct Node {
        Weight supply, load;  // `supply` is what a root can still exchange with its terminal
        int32_t first, end;
        int32_t parent = orphan;         // the arc that leads there
        int32_t checked = 0, depth = 0;  // when its way to a root was last seen, and how long
        int8_t side = neither;
        bool active = false;
    };
    std::vector<Node> nodes;
    std::vector<Arc> arcs;
    Labels active, orphans;
    size_t next_active = 0;
    int32_t room = 0, clock = 0;

    // Of an arc that leads away from the roots of `side`, the direction that the flow takes.
    int along(int side, int arc) const { return side ? arcs[arc].back : arc; }

    void activate(int v) {
        if (!std::exchange(nodes[v].active, true)) active.push_back(v);
    }
    void set_side(Node& node, int side) {
        if (node.side != neither) reached[node.side] -= node.load;
        if ((node.side = side) != neither) reached[side] += node.load;
    }
    void plant(int v, int side) {
        set_side(nodes[v], side);
        nodes[v].parent = root, nodes[v].checked = clock, nodes[v].depth = 0;
        activate(v);
    }
    void cut_off(int v) { nodes[v].parent = orphan, orphans.push_back(v); }

    // Takes `v` out of its tree. Neighbours that could reach it again will try.
    void uproot(int v) {
        int side = nodes[v].side;
        for (int arc = nodes[v].first; arc < nodes[v].end; arc++) {
            int u = arcs[arc].head;
            if (nodes[u].side != side) continue;
            if (arcs[along(1 - side, arc)].spare) activate(u);
            if (nodes[u].parent == arcs[arc].back) cut_off(u);
        }
        set_side(nodes[v], neither);
    }

    // Extends the tree of `v`. Returns an arc from the source's tree to the sink's, or -1.
    int grow(int v) {
        const Node& node = nodes[v];
        for (int arc = node.first; arc < node.end; arc++) {
            Node& next = nodes[arcs[arc].head];
            if (next.side == node.side &&
                (next.checked > node.checked || next.depth <= node.depth + 1))
                continue;
            if (!arcs[along(node.side, arc)].spare) continue;
            if (next.side == 1 - node.side) return along(node.side, arc);
            if (next.side == neither) set_side(next, node.side), activate(arcs[arc].head);
            next.parent = arcs[arc].back, next.checked = node.checked, next.depth = node.depth + 1;
        }
        return -1;
    }

    void augment(int bridge) {
        const int ends[2] = {arcs[arcs[bridge].back].head, arcs[bridge].head};
        Weight amount = arcs[bridge].spare;
        for (int side : {0, 1}) {
            int v = ends[side];
            for (int up; (up = nodes[v].parent) != root; v = arcs[up].head)
                amount = std::min(amount, arcs[along(1 - side, up)].spare);
            amount = std::min(amount, nodes[v].supply);
        }
        auto push = [&](int arc) {
            arcs[arcs[arc].back].spare += amount;
            return arcs[arc].spare -= amount;
        };
        push(bridge);
        for (int side : {0, 1}) {
            int v = ends[side];
            for (int up; (up = nodes[v].parent) != root; v = arcs[up].head)
                if (!push(along(1 - side, up))) cut_off(v);
            if (!(nodes[v].supply -= amount)) cut_off(v);
        }
        flow += amount;
    }

    // How far `v` is from its root, or -1 if it has none.
    int depth_of(int v) {
        int steps = 0, at = v;
        for (; nodes[at].checked != clock && nodes[at].parent >= 0; steps++)
            at = arcs[nodes[at].parent].head;
        if (nodes[at].parent == orphan) return -1;
        int depth = steps + nodes[at].depth;
        for (int left = depth; v != at; v = arcs[nodes[v].parent].head)
            nodes[v].checked = clock, nodes[v].depth = left--;
        return depth;
    }

    // Those nearest to the roots come first, so that the others find them back in the tree.
    void adopt_orphans() {
        clock++;
        while (!orphans.empty()) {
            int v = orphans.back();
            orphans.pop_back();
            Node& node = nodes[v];
            if (node.parent != orphan) continue;  // it has been fixed since
            int best = orphan, least = INT32_MAX;
            for (int arc = node.first; arc < node.end; arc++) {
                int u = arcs[arc].head;
                if (nodes[u].side != node.side || !arcs[along(1 - node.side, arc)].spare) continue;
                if (int depth = depth_of(u); depth >= 0 && depth < least) best = arc, least = depth;
            }
            if (best == orphan)
                uproot(v);
            else
                node.parent = best, node.checked = clock, node.depth = least + 1;
        }
    }
};

}  // namespace sharedmap
