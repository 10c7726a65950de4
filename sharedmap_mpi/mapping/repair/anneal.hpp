// Simulated annealing by swaps, in which each host keeps its kinds of rank and its limits.
#pragma once
#include <algorithm>
#include <numeric>
#include <vector>

#include "../kernel/control.hpp"

namespace sharedmap {

// A seat is the place of one rank. There are as many as ranks, numbered depth first.
struct SwapProblem {
    int ranks, levels, hosts, amounts;
    const int64_t* offset;  // with the next two, an undirected graph
    const int32_t* neighbour;
    const double* weight;
    const int32_t* path;     // [seat * levels + level]: its group; the last level has only one
    const double* cut_cost;  // [level]
    const int32_t* host;     // [seat]
    const int32_t* kind;     // [rank]; equal for ranks that may swap between hosts
    const int32_t* size;     // [rank]; equal for ranks that may swap at all
    const double* amount;    // [rank * amounts + i], in units of its range
    const double* limit;     // [host * amounts + i]
    const int32_t* origin;   // [rank * levels + level], as `path`; null if moving is free
    const double *move_cost, *move_cost_per_distance;  // [rank]
};

struct SwapCooling {
    int sweeps;
    double hot, cold, price;  // the last is what one unit above a limit costs at first
};

// Limits may be passed on the way, at a price that rises for as long as a host is above one.
class LimitedAnnealer {
public:
    LimitedAnnealer(const SwapProblem& problem, const int32_t* start, uint64_t seed)
        : p(problem),
          random(seed),
          seat(start, start + p.ranks),
          rank_at(p.ranks),
          ticket(p.ranks),
          holder(p.ranks),
          held(size_t(p.hosts) * p.amounts),
          price(held.size()),
          span(size_t(p.ranks) * p.levels),
          reach(p.offset[p.ranks]) {
        for (int v = 0; v < p.ranks; v++) {
            rank_at[seat[v]] = v;
            std::partial_sum(p.weight + p.offset[v], p.weight + p.offset[v + 1],
                             reach.begin() + p.offset[v]);
        }
        find_spans();
        issue_tickets();
    }

    // Writes the cheapest seats within all limits, and returns their cost. Else infinity.
    double run(SwapCooling cooling, const Deadline& deadline, int32_t* best) {
        double lowest = INFINITY, cost = total_cost();
        for (int sweep = 0; sweep <= cooling.sweeps + QUENCHES; sweep++) {
            double done = double(sweep) / cooling.sweeps;
            bool fits = update_prices(cooling.price * std::pow(PRICE_RISE, std::min(done, 2.0)));
            if (fits && cost < lowest) {
                lowest = cost;
                std::copy(seat.begin(), seat.end(), best);
            }
            if (deadline.passed() && (lowest < INFINITY || sweep > QUENCHES)) break;
            double heat = done < 1 ? cooling.hot * std::pow(cooling.cold / cooling.hot, done) : 0;
            for (int v = 0; v < p.ranks; v++) cost += try_swap(v, heat * random.exponential());
        }
        return lowest;
    }

private:
    static constexpr int QUENCHES = 8, ANYWHERE_ONE_IN = 16;
    static constexpr double PRICE_RISE = 300;  // over one run
    static constexpr double LEAST_EXCESS = 0.1;  // so that a small excess is not free

    struct Span {
        int32_t first, end;
    };

    const SwapProblem& p;
    Random random;
    std::vector<int32_t> seat, rank_at;
    // A ticket is a place for one kind on one host. They are sorted by kind, then by first seat.
    std::vector<int32_t> ticket, holder;
    std::vector<int64_t> ticket_key;
    std::vector<double> held, price;  // [host * amounts + i]
    std::vector<Span> span;           // [seat * levels + level]: the seats of that group
    std::vector<double> reach;        // [edge]: the weight of its rank's edges up to this one

    const int32_t* path(int s) const { return p.path + size_t(s) * p.levels; }
    Span group(int s, int level) const { return span[size_t(s) * p.levels + level]; }

    void find_spans() {
        for (int level = 0; level < p.levels; level++)
            for (int first = 0, end = 0; first < p.ranks; first = end) {
                while (end < p.ranks && path(end)[level] == path(first)[level]) end++;
                for (int s = first; s < end; s++) span[size_t(s) * p.levels + level] = {first, end};
            }
    }

    void issue_tickets() {
        for (int v = 0; v < p.ranks; v++) ticket_key.push_back(key(v, seat[v]));
        std::sort(ticket_key.begin(), ticket_key.end());
        for (int t = 0; t < p.ranks; t++) {
            holder[t] = rank_at[ticket_key[t] % p.ranks];
            ticket[holder[t]] = t;
        }
    }

    int64_t key(int v, int s) const { return int64_t(p.kind[v]) * p.ranks + s; }

    double distance(const int32_t* a, const int32_t* b) const {
        double sum = 0;
        for (int level = 0; level < p.levels - 1; level++)
            sum += p.cut_cost[level] * (a[level] != b[level]);
        return sum;
    }

    double migration(int v, int s) const {
        if (!p.origin) return 0;
        const int32_t* origin = p.origin + size_t(v) * p.levels;
        if (origin[0] == path(s)[0]) return 0;
        return p.move_cost[v] + p.move_cost_per_distance[v] * distance(origin, path(s));
    }

    double total_cost() const {
        double sum = 0;
        for (int v = 0; v < p.ranks; v++) {
            sum += migration(v, seat[v]);
            for (int64_t e = p.offset[v]; e < p.offset[v + 1]; e++)
                sum += p.weight[e] / 2 * distance(path(seat[v]), path(seat[p.neighbour[e]]));
        }
        return sum;
    }

    // What it costs to move `v` to the seat of `u`, leaving out the edge between them.
    double move_cost(int v, int u) const {
        const int32_t *from = path(seat[v]), *to = path(seat[u]);
        double sum = migration(v, seat[u]) - migration(v, seat[v]);
        for (int64_t e = p.offset[v]; e < p.offset[v + 1]; e++)
            if (p.neighbour[e] != u) {
                const int32_t* other = path(seat[p.neighbour[e]]);
                sum += p.weight[e] * (distance(to, other) - distance(from, other));
            }
        return sum;
    }

    // Also sums the hosts' amounts afresh, and returns whether all are within their limits.
    bool update_prices(double least) {
        std::fill(held.begin(), held.end(), 0);
        for (int v = 0; v < p.ranks; v++)
            for (int i = 0; i < p.amounts; i++)
                held[p.host[seat[v]] * p.amounts + i] += p.amount[size_t(v) * p.amounts + i];
        bool fits = true;
        for (size_t i = 0; i < held.size(); i++) {
            bool over = held[i] > p.limit[i];
            price[i] = std::clamp(price[i] * (over ? 1.2 : 0.95), least, 1e6 * least);
            fits &= !over;
        }
        return fits;
    }

    double fine_change(size_t at, double added) const {
        auto fine = [](double excess) { return excess > 0 ? LEAST_EXCESS + excess : 0; };
        double excess = held[at] - p.limit[at];
        return price[at] * (fine(excess + added) - fine(excess));
    }

    double amount_gap(int v, int u, int i) const {
        return p.amount[size_t(v) * p.amounts + i] - p.amount[size_t(u) * p.amounts + i];
    }

    bool is_over(int host) const {
        for (int i = host * p.amounts; i < (host + 1) * p.amounts; i++)
            if (held[i] > p.limit[i]) return true;
        return false;
    }

    // A seat beside one of the peers of `v`, the heavier ones more often; now and then any seat.
    int propose_seat(int v) {
        auto first = reach.begin() + p.offset[v], end = reach.begin() + p.offset[v + 1];
        if (first == end || !random.below(is_over(p.host[seat[v]]) ? 2 : ANYWHERE_ONE_IN))
            return random.below(p.ranks);
        auto edge = std::lower_bound(first, end - 1, random.uniform() * end[-1]);
        int peer = seat[p.neighbour[edge - reach.begin()]], apart = 0;
        while (path(peer)[apart] != path(seat[v])[apart]) apart++;
        if (apart < 2) return apart ? peer : seat[v];
        Span near = group(peer, 1 + (random.below(2) ? 0 : random.below(apart - 1)));
        return near.first + random.below(near.end - near.first);
    }

    // The rank in seat `s` if `v` may swap with it, else one of the kind of `v` near that seat.
    int partner_near(int v, int s) {
        if (p.kind[rank_at[s]] == p.kind[v] || p.host[s] == p.host[seat[v]]) return rank_at[s];
        for (int level = 0;; level++) {
            Span near = group(s, level);
            bool splits_host = (near.first && p.host[near.first - 1] == p.host[s]) ||
                               (near.end < p.ranks && p.host[near.end] == p.host[s]);
            if (splits_host) continue;
            auto first = std::lower_bound(ticket_key.begin(), ticket_key.end(), key(v, near.first));
            auto end = std::lower_bound(first, ticket_key.end(), key(v, near.end));
            if (first < end) return holder[first - ticket_key.begin() + random.below(end - first)];
        }
    }

    // Returns the change in cost.
    double try_swap(int v, double allowed) {
        int u = partner_near(v, propose_seat(v)), from = p.host[seat[v]], to = p.host[seat[u]];
        if (path(seat[u])[0] == path(seat[v])[0] || p.size[u] != p.size[v]) return 0;
        for (int i = 0; from != to && i < p.amounts; i++)
            allowed -= fine_change(from * p.amounts + i, -amount_gap(v, u, i)) +
                       fine_change(to * p.amounts + i, amount_gap(v, u, i));
        double cost = move_cost(v, u);
        // Of a swap's two moves the cheaper costs at most half, and will get its own turn.
        if (2 * cost > allowed && !is_over(from)) return 0;
        if ((cost += move_cost(u, v)) > allowed) return 0;
        if (from != to) {
            for (int i = 0; i < p.amounts; i++) {
                held[from * p.amounts + i] -= amount_gap(v, u, i);
                held[to * p.amounts + i] += amount_gap(v, u, i);
            }
            std::swap(holder[ticket[v]], holder[ticket[u]]);
            std::swap(ticket[v], ticket[u]);
        }
        std::swap(rank_at[seat[v]], rank_at[seat[u]]);
        std::swap(seat[v], seat[u]);
        return cost;
    }
};

inline double anneal_within_limits(const SwapProblem& problem, int32_t* seats, SwapCooling cooling,
                                   uint64_t seed, double seconds) {
    Deadline deadline;
    deadline.set(seconds);
    return LimitedAnnealer(problem, seats, seed).run(cooling, deadline, seats);
}

}  // namespace sharedmap
