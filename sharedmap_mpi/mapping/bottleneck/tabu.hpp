// A tabu search that swaps vertices between the leaves of a tree, to unload its busiest link.
// Vertices are ranks and leaves are hosts, or else vertices are hosts and leaves are racks.
// It lowers the sum of one term for each link and direction: (load / bandwidth)^32.
#pragma once
#include <algorithm>
#include <numeric>
#include <vector>

#include "../kernel/control.hpp"

namespace sharedmap::bottleneck {

struct Problem {
    int vertices, leaves, levels, links, scenarios, amounts;
    int timed;              // so many scenarios count for the time; the others only have a ceiling
    const int64_t* indptr;  // with `heads` and `volumes`: the directed traffic, in sorted rows
    const int32_t* heads;
    const double* volumes;
    const int32_t* leaf;     // [vertex]
    const int64_t* kind;     // [vertex]; only equal kinds change places
    const int32_t* path;     // [leaf, level]: the links above a leaf; link i is leaf i's own
    const double* slowness;  // [link]: 1 / bandwidth, as the search assumes it
    const double* likely;    // [scenario, link]: 1 / bandwidth, as results are judged
    const double* ceiling;   // [scenario]: the time that a result should not exceed
    const double* cut_cost;  // [level]: what traffic on its links adds to J
    double most_cost;        // of J
    const double* amount;    // [amount, vertex]
    const double* limit;     // [amount, leaf]
};

class TabuSearch {
public:
    TabuSearch(const Problem& problem, uint64_t seed)
        : p(problem),
          random(seed),
          leaf(p.leaf, p.leaf + p.vertices),
          spot(p.vertices),
          members(p.leaves),
          leaves_below(p.links),
          sent(p.vertices),
          received(p.vertices),
          load(p.links),
          term(p.links),
          held(size_t(p.amounts) * p.leaves),
          frozen_until(p.vertices),
          seen_in(p.vertices, -1),
          home_ties(size_t(p.vertices) * p.levels),
          to_movers(p.vertices),
          to_partner(p.vertices),
          other_ties(p.levels),
          slopes(p.levels) {
        std::iota(spot.begin(), spot.end(), 0);
        for (int v = 0; v < p.vertices; v++) {
            members[leaf[v]].push_back(v);
            for (int a = 0; a < p.amounts; a++) held[a * p.leaves + leaf[v]] += amount(a, v);
        }
        for (int at = 0; at < p.leaves; at++)
            for (int level = 0; level < p.levels; level++)
                if (!members[at].empty()) leaves_below[path(at)[level]].push_back(at);
        read_traffic();
    }

    // For each vertex, the one whose place it takes. `most_work` counts edges and pairs looked at.
    std::vector<int32_t> run(int64_t most_work, int patience, double hot,
                             const Deadline& deadline) {
        Score best = score();
        for (int last_gain = 0; work < most_work && step - last_gain < patience; step++) {
            if (step % 16 == 0 && deadline.passed()) break;
            if (!swap_once(hot * std::pow(cold / hot, double(work) / most_work))) continue;
            if (Score now = score(); now.beats(best)) best = now, last_gain = step, trail.clear();
        }
        for (; !trail.empty(); trail.pop_back())
            std::swap(spot[trail.back().first], spot[trail.back().second]);
        return spot;
    }

private:
    static constexpr size_t most_partners = 256;
    static constexpr int least_freeze = 5, freeze_spread = 15;  // in steps
    // A swap may raise the sum of all terms by a share, the heat, which falls to `cold`. With more
    // than the usual number of links, it is a share of the sum of so many.
    static constexpr double cold = 0.05, usual_links = 32;
    static constexpr double noise_share = 0.3;  // of that rise, added at random to swaps' scores

    struct Edge {
        int32_t head;
        double volume;  // of both directions
    };
    struct Load {
        double out = 0, in = 0;
    };
    struct Swap {
        int u = -1, v = -1;
        double change;
    };
    struct Score {
        double excess, time, cost;

        bool beats(const Score& other) const {
            constexpr double rounding = 1e-9;
            if (std::abs(excess - other.excess) > rounding) return excess < other.excess;
            if (std::abs(time - other.time) > rounding * time) return time < other.time;
            return cost < other.cost * (1 - rounding);
        }
    };

    const Problem& p;
    Random random;
    std::vector<int32_t> leaf, spot;
    std::vector<std::vector<int>> members, leaves_below;
    std::vector<std::vector<Edge>> edges;
    std::vector<double> sent, received;
    std::vector<Load> load;
    std::vector<double> term, held;
    std::vector<int> frozen_until, seen_in;
    std::vector<double> home_ties;  // [vertex, level]: its traffic within its own group
    std::vector<std::pair<int, int>> trail;  // the swaps since the best state
    double cost = 0, noise = 0;
    bool has_silent = false;
    int step = 0;
    int64_t work = 0;

    // For one step. Movers are on the drawn leaf, and partners elsewhere.
    std::vector<int> movers, partners;
    std::vector<double> mover_ties;  // [link, mover]: its traffic with the vertices below the link
    std::vector<double> bound;       // [mover]
    std::vector<double> to_movers;   // [partner]: its traffic with the drawn leaf
    std::vector<double> to_partner;  // [vertex]: its traffic with the partner at hand
    std::vector<double> other_ties;  // [level]: that partner's with the drawn leaf's groups
    std::vector<std::pair<Load, Load>> slopes;  // [level]: above the drawn leaf, and the partner's

    const int32_t* path(int at) const { return p.path + size_t(at) * p.levels; }
    double& home(int v, int level) { return home_ties[size_t(v) * p.levels + level]; }
    double amount(int a, int v) const { return p.amount[size_t(a) * p.vertices + v]; }

    // The number of levels at which two leaves have links of their own.
    int apart(int a, int b) const {
        int level = 0;
        while (level < p.levels && path(a)[level] != path(b)[level]) level++;
        return level;
    }

    static double power32(double x) { return x *= x, x *= x, x *= x, x *= x, x * x; }
    double term_of(int link, Load x) const {
        return power32(x.out * p.slowness[link]) + power32(x.in * p.slowness[link]);
    }
    Load slope(int link) const {
        auto of = [&](double x) { return x > 0 ? 32 * power32(x * p.slowness[link]) / x : 0; };
        return {of(load[link].out), of(load[link].in)};
    }

    void read_traffic() {
        std::vector<std::vector<Edge>> incoming(p.vertices);
        for (int u = 0; u < p.vertices; u++)
            for (int64_t i = p.indptr[u]; i < p.indptr[u + 1]; i++) {
                int v = p.heads[i];
                if (v == u) continue;
                double volume = p.volumes[i];
                incoming[v].push_back({u, volume});
                sent[u] += volume, received[v] += volume;
                int levels = apart(leaf[u], leaf[v]);
                for (int level = levels; level < p.levels; level++)
                    home(u, level) += volume, home(v, level) += volume;
                for (int level = 0; level < levels; level++) {
                    load[path(leaf[u])[level]].out += volume;
                    load[path(leaf[v])[level]].in += volume;
                    cost += volume * p.cut_cost[level];
                }
            }
        edges = std::move(incoming);
        for (int u = 0; u < p.vertices; u++) {
            size_t at = 0, count = edges[u].size();
            for (int64_t i = p.indptr[u]; i < p.indptr[u + 1]; i++) {
                while (at < count && edges[u][at].head < p.heads[i]) at++;
                if (at < count && edges[u][at].head == p.heads[i])
                    edges[u][at].volume += p.volumes[i];
                else if (p.heads[i] != u)
                    edges[u].push_back({p.heads[i], p.volumes[i]});
            }
        }
        for (const auto& own : edges) has_silent |= own.empty();
        for (int link = 0; link < p.links; link++) term[link] = term_of(link, load[link]);
    }

    Score score() {
        Score total{std::max(cost / p.most_cost - 1, 0.0), 1, cost};
        for (int s = 0; s < p.scenarios; s++) {
            const double* slowness = p.likely + size_t(s) * p.links;
            double time = 0;
            for (int link = 0; link < p.links; link++)
                time = std::max(time, std::max(load[link].out, load[link].in) * slowness[link]);
            total.excess += std::max(time / p.ceiling[s] - 1, 0.0);
            if (s < p.timed) total.time *= time / p.ceiling[s];
        }
        work += p.scenarios * p.links / 2;
        return total;
    }

    // Draws a link by its term, and makes the best swap for one leaf below it.
    bool swap_once(double heat) {
        double sum = std::accumulate(term.begin(), term.end(), 0.0), left = sum * random.uniform();
        work += p.links / 2 + 50;
        int link = 0;
        while (link + 1 < p.links && (left -= term[link]) >= 0) link++;
        if (leaves_below[link].empty()) return false;
        int at = leaves_below[link][random.below(leaves_below[link].size())];

        gather(at);
        Swap best{-1, -1, heat * sum * std::min(1.0, usual_links / p.links)};
        noise = noise_share * best.change;
        for (size_t first = 0, end = 0; first < partners.size(); first = end) {
            while (end < partners.size() && leaf[partners[end]] == leaf[partners[first]]) end++;
            try_partners(at, first, end, best);
        }
        if (best.u < 0) return false;
        int other = leaf[best.v];
        move(best.u, other), move(best.v, at);
        std::swap(spot[best.u], spot[best.v]);
        trail.emplace_back(best.u, best.v);
        return true;
    }

    // Lists a leaf's free vertices, and a sample of their free neighbours, sorted by leaf.
    void gather(int at) {
        movers.clear(), partners.clear();
        for (int u : members[at])
            if (frozen_until[u] <= step) movers.push_back(u);
        if (movers.empty()) return;
        mover_ties.assign(size_t(p.links) * movers.size(), 0);
        work += mover_ties.size() / 8;
        size_t i = 0;
        for (int u : members[at]) {
            bool is_free = frozen_until[u] <= step;
            for (auto [v, volume] : edges[u]) {
                for (int level = 0; is_free && level < p.levels; level++)
                    mover_ties[path(leaf[v])[level] * movers.size() + i] += volume;
                if (leaf[v] == at || frozen_until[v] > step) continue;
                if (seen_in[v] != step) seen_in[v] = step, to_movers[v] = 0, partners.push_back(v);
                to_movers[v] += volume;
            }
            i += is_free;
            work += edges[u].size() * (p.levels + 1);
        }
        if (partners.size() > most_partners) {
            random.shuffle(partners.data(), partners.size());
            partners.resize(most_partners);
        }
        if (has_silent) add_silent_partners();
        std::sort(partners.begin(), partners.end(),
                  [&](int a, int b) { return std::pair(leaf[a], a) < std::pair(leaf[b], b); });
        work += 16 * partners.size();
    }

    // A vertex without traffic, such as a spare slot, is nobody's neighbour. Offer one a leaf.
    void add_silent_partners() {
        std::vector<char> offered(p.leaves);
        for (size_t i = 0, count = partners.size(); i < count; i++) {
            int at = leaf[partners[i]];
            if (std::exchange(offered[at], true)) continue;
            auto is_spare = [&](int v) { return edges[v].empty() && frozen_until[v] <= step; };
            auto found = std::find_if(members[at].begin(), members[at].end(), is_spare);
            if (found != members[at].end()) partners.push_back(*found);
            work += members[at].size() / 2;
        }
    }

    // What `v` adds to a link's load by joining vertices with which it has `ties` of traffic.
    Load added(int v, double ties) const { return {sent[v] - ties, received[v] - ties}; }

    // The traffic between `v` and the group that leaf `at` has at a level.
    double ties(int v, int at, int level) const {
        double sum = 0;
        for (auto [w, volume] : edges[v])
            sum += path(leaf[w])[level] == path(at)[level] ? volume : 0;
        return sum;
    }
    static double dot(Load a, Load b) { return a.out * b.out + a.in * b.in; }

    // Scores the swaps of all movers with partners [first, end), which share a leaf. The sum of
    // terms is convex, so its slopes give a lower bound that rules out most pairs.
    void try_partners(int at, size_t first, size_t end, Swap& best) {
        int other = leaf[partners[first]], levels = apart(at, other);
        const int32_t *here = path(at), *there = path(other);
        size_t count = movers.size();
        bound.assign(count, 0);
        for (int level = 0; level < levels; level++) {
            auto [leaving, joining] = slopes[level] = {slope(here[level]), slope(there[level])};
            const double* near = &mover_ties[here[level] * count];
            const double* far = &mover_ties[there[level] * count];
            for (size_t i = 0; i < count; i++)
                bound[i] += dot(joining, added(movers[i], far[i])) -
                            dot(leaving, added(movers[i], near[i]));
        }
        work += 2 * count * levels + 20;
        double lowest = *std::min_element(bound.begin(), bound.end());
        for (size_t j = first; j < end; j++) {
            int v = partners[j];
            other_ties[0] = to_movers[v];
            for (int level = 1; level < levels; level++) other_ties[level] = ties(v, at, level);
            double own_bound = 0;
            for (int level = 0; level < levels; level++)
                own_bound += dot(slopes[level].first, added(v, other_ties[level])) -
                             dot(slopes[level].second, added(v, home(v, level)));
            work += edges[v].size() * (levels - 1) + 4 * levels;
            if (lowest + own_bound >= best.change) continue;
            for (auto [w, volume] : edges[v]) to_partner[w] = volume;
            for (size_t i = 0; i < count; i++)
                if (bound[i] + own_bound < best.change) try_swap(i, v, levels, best);
            for (const Edge& edge : edges[v]) to_partner[edge.head] = 0;
            work += edges[v].size() + count / 2;
        }
    }

    void try_swap(size_t mover, int v, int levels, Swap& best) {
        int u = movers[mover];
        work += 6 * levels;
        if (p.kind[u] != p.kind[v]) return;
        double change = 0, more_cost = 0;
        auto replace = [&](int link, int level, Load gone, Load come) {
            Load now{load[link].out - gone.out + come.out, load[link].in - gone.in + come.in};
            change += term_of(link, now) - term[link];
            more_cost += (come.out - gone.out) * p.cut_cost[level];
        };
        for (int level = 0; level < levels; level++) {
            int here = path(leaf[u])[level], there = path(leaf[v])[level];
            double near = mover_ties[here * movers.size() + mover];
            double far = mover_ties[there * movers.size() + mover];
            replace(here, level, added(u, near), added(v, other_ties[level] - to_partner[u]));
            replace(there, level, added(v, home(v, level)), added(u, far - to_partner[u]));
        }
        change += noise * random.uniform();
        if (change < best.change && (more_cost <= 0 || cost + more_cost <= p.most_cost) &&
            fits(u, v))
            best = {u, v, change};
    }

    bool fits(int u, int v) const {
        for (int a = 0; a < p.amounts; a++) {
            double shifted = amount(a, u) - amount(a, v);
            int taker = a * p.leaves + leaf[shifted > 0 ? v : u];
            if (shifted != 0 && held[taker] + std::abs(shifted) > p.limit[taker]) return false;
        }
        return true;
    }

    void add_load(int link, int level, Load share, double sign) {
        load[link].out += sign * share.out, load[link].in += sign * share.in;
        cost += sign * share.out * p.cut_cost[level];
        term[link] = term_of(link, load[link]);
    }

    void move(int v, int to) {
        int from = leaf[v];
        for (int level = apart(from, to); level--;) {
            int left = path(from)[level], joined = path(to)[level];
            add_load(left, level, added(v, home(v, level)), -1);
            home(v, level) = ties(v, to, level);
            add_load(joined, level, added(v, home(v, level)), 1);
            for (auto [w, volume] : edges[v]) {
                int link = path(leaf[w])[level];
                home(w, level) += volume * ((link == joined) - (link == left));
            }
        }
        for (int a = 0; a < p.amounts; a++)
            held[a * p.leaves + from] -= amount(a, v), held[a * p.leaves + to] += amount(a, v);
        members[from].erase(std::find(members[from].begin(), members[from].end(), v));
        members[to].push_back(v);
        leaf[v] = to;
        frozen_until[v] = step + least_freeze + random.below(freeze_spread);
    }
};

inline std::vector<int32_t> search(const Problem& problem, int64_t most_work, int patience,
                                   double heat, uint64_t seed, double seconds) {
    Deadline deadline;
    deadline.set(seconds);
    return TabuSearch(problem, seed).run(most_work, patience, heat, deadline);
}

}  // namespace sharedmap::bottleneck
