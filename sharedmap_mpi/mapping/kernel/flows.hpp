// Refinement by maximum flows: the border of two blocks moves to the cheapest line in a band
// around it that keeps the balance. All other blocks must be equally far from both.
#pragma once
#include "assignment.hpp"
#include "network.hpp"

namespace sharedmap {

class Band {
public:
    // `border` has each block's vertices next to the other. `position` is -1 for all vertices of
    // both blocks, before and after.
    Band(const Assignment& state, std::array<int, 2> blocks, std::array<Labels, 2> border,
         int depth, Labels& position)
        : state(state), graph(state.graph), blocks(blocks), position(position) {
        for (int side : {0, 1}) widen(side, border[side], depth);
        vertices.assign(border[0].rbegin(), border[0].rend());
        vertices.insert(vertices.end(), border[1].begin(), border[1].end());
        for (size_t i = 0; i < vertices.size(); i++) position[vertices[i]] = i;
        build_network();
    }
    ~Band() {
        for (int v : vertices) position[v] = -1;
    }

    struct Change {
        Labels movers;  // these go to the other block
        Weight gain = 0;
    };

    // While the cheapest cut leaves a side too light, the band loses its outermost vertices there.
    Change best_change(const Deadline& deadline) {
        // No block may end fuller than allowed, or than it is.
        Weight total = state.load[blocks[0]] + state.load[blocks[1]], needed[2];
        for (int side : {0, 1}) {
            int other = blocks[1 - side];
            needed[side] = total - std::max(state.target.capacity[other], state.load[other]);
        }
        int next[2] = {0, int(vertices.size()) - 1};
        while (!deadline.passed()) {
            network.maximize(cut - 1);
            if (network.flow >= cut) break;
            // What the flow leaves undecided may go to either side, but only as a whole.
            Weight sure[2] = {core[0] + network.reached[0], core[1] + network.reached[1]};
            Weight undecided = total - sure[0] - sure[1];
            int light = needed[1] - sure[1] > needed[0] - sure[0];
            Weight missing = needed[light] - sure[light];
            if (missing <= undecided && sure[1 - light] >= needed[1 - light]) return change(light);

            Weight wanted = (missing - undecided) * tuning::fixed_at_once;
            Weight fixed = 0;
            do {
                if (next[0] > next[1]) return {};
                int i = light ? next[1]-- : next[0]++;
                if (network.side(i) != light) fixed += std::max<Weight>(graph.load[vertices[i]], 1);
                network.fix(i, light);
            } while (fixed <= std::max<Weight>(wanted, 0));
        }
        return {};
    }

private:
    const Assignment& state;
    const Graph& graph;
    const std::array<int, 2> blocks;
    Labels& position;
    Labels vertices;  // from deep in the first block, over the border, to deep in the second
    Network network;
    Weight core[2];  // the load of each block outside the band
    Weight cut = 0;  // of today's border, as far as the band can change it

    // Grows `layers` from the border into its block, breadth first.
    void widen(int side, Labels& layers, int depth) {
        int block = blocks[side];
        core[side] = state.load[block];
        Weight least_core = (1 - tuning::most_band_share) * core[side];
        Labels border = std::exchange(layers, {});
        auto take = [&](int v) {
            if (core[side] - graph.load[v] < least_core) return;
            core[side] -= graph.load[v], position[v] = 0;
            layers.push_back(v);
        };
        for (int v : border) take(v);
        for (size_t next = 0; --depth > 0;)
            for (size_t end = layers.size(); next < end; next++)
                for (const Edge& edge : graph.around(layers[next]))
                    if (state.block[edge.head] == block && position[edge.head] < 0) take(edge.head);
    }

    void build_network() {
        for (int v : vertices) network.add_vertex(graph.load[v], graph.around(v).size());
        network.make_room();
        for (int i = 0; i < int(vertices.size()); i++) {
            int v = vertices[i], own = state.block[v] == blocks[1];
            Weight to_core[2] = {0, 0};
            for (const Edge& edge : graph.around(v)) {
                int b = state.block[edge.head], side = b == blocks[1];
                if (!side && b != blocks[0]) continue;
                if (int j = position[edge.head]; j < 0)
                    to_core[side] += edge.weight;
                else if (j > i)
                    network.add_edge(i, j, edge.weight), cut += side != own ? edge.weight : 0;
            }
            int nearer = to_core[1] > to_core[0];
            Weight surplus = to_core[nearer] - to_core[1 - nearer];
            if (surplus) network.tie(i, nearer, surplus);
            if (nearer != own) cut += surplus;
        }
    }

    Change change(int side_of_undecided) const {
        Change result{{}, cut - network.flow};
        for (int i = 0; i < int(vertices.size()); i++) {
            int side = network.side(i) == Network::neither ? side_of_undecided : network.side(i);
            if (blocks[side] != state.block[vertices[i]]) result.movers.push_back(vertices[i]);
        }
        return result;
    }
};

class FlowRefiner {
public:
    FlowRefiner(Assignment& state, double band, Random& random, Threads& threads,
                const Deadline& deadline)
        : state(state),
          depth(std::clamp<double>(band * state.graph.size() / (state.border().size() + 1),
                                   tuning::least_band_depth, tuning::most_band_depth)),
          random(random),
          threads(threads),
          deadline(deadline),
          position(state.graph.size(), -1) {
        assert(state.target.levels == 1);
    }

    // Each round after the first takes only the borders that have just moved.
    void run(int rounds) {
        [[maybe_unused]] Weight overload = state.overload();
        std::vector<Pair> pairs = neighbours();
        for (int round = 0; round < rounds; round++) {
            random.shuffle(pairs.data(), pairs.size());
            std::vector<Pair> improved;
            while (!pairs.empty() && !deadline.passed()) refine_disjoint(pairs, improved);
            pairs = std::move(improved);
        }
        assert(state.overload() <= overload);
    }

private:
    using Pair = std::array<int, 2>;
    Assignment& state;
    const int depth;  // of a band on each side of its border, in edges
    Random& random;
    Threads& threads;
    const Deadline& deadline;
    Labels position;

    std::vector<Pair> neighbours() {
        std::vector<Pair> pairs;
        for (int v : state.border())
            for (const Edge& link : state.links_of(v))
                if (Pair pair{state.block[v], link.head};
                    pair[0] < pair[1] && (pairs.empty() || pairs.back() != pair))
                    pairs.push_back(pair);
        std::sort(pairs.begin(), pairs.end());
        pairs.erase(std::unique(pairs.begin(), pairs.end()), pairs.end());
        return pairs;
    }

    // Takes from `pairs` some that share no block, and refines those side by side.
    void refine_disjoint(std::vector<Pair>& pairs, std::vector<Pair>& improved) {
        Labels partner(state.target.blocks, -1);
        std::vector<Pair> now;
        for (auto [a, b] : std::exchange(pairs, {})) {
            bool free = partner[a] < 0 && partner[b] < 0;
            if (free) partner[a] = b, partner[b] = a;
            (free ? now : pairs).push_back({a, b});
        }
        std::vector<Labels> border(state.target.blocks);
        for (int v : state.border())
            if (state.link_weight(v, partner[state.block[v]])) border[state.block[v]].push_back(v);

        std::vector<Band::Change> changes(now.size());
        threads.run(now.size(), [&](int i) {
            auto [a, b] = now[i];
            changes[i] =
                Band(state, now[i], {std::move(border[a]), std::move(border[b])}, depth, position)
                    .best_change(deadline);
        });
        for (size_t i = 0; i < now.size(); i++) {
            Weight gain = 0;
            for (int v : changes[i].movers) {
                int to = partner[state.block[v]];
                gain += state.gain(v, to);
                state.move(v, to);
            }
            assert(gain == changes[i].gain);
            if (gain) improved.push_back(now[i]);
        }
    }
};

}  // namespace sharedmap
