// Simulated annealing with soft capacities. Most of the mapper's time is spent here.
#pragma once
#include "anneal.hpp"

namespace sharedmap {

// Moves single vertices, even into full blocks. An augmented Lagrangian holds the balance: each
// group has a multiplier, which rises while it is overloaded, plus a quadratic penalty.
// Far more moves succeed than with swaps, but a small overload may remain.
//
// A vertex gets a record when it first reaches a border. If they fit, the records hold the weight
// of the vertex's edges into every group, so that neither rating nor making a move has to search.
// `Levels` is the target's number of levels, or 0 for any.
template <int Levels, bool Tabulated>
class ElasticAnnealer {
public:
    ElasticAnnealer(Assignment& state, Random& random)
        : graph(state.graph),
          target(state.target),
          random(random),
          block(state.block),
          stride(first_weight + (Tabulated ? target.capacity.size() : 0)),
          records(new int32_t[stride * graph.size()]),
          record_of(graph.size(), -1),
          multiplier(target.capacity.size()),
          pressure(target.capacity.size()) {
        Weight highest = 0;
        for (int v = 0; v < graph.size(); v++)
            highest = std::max(highest, state.degree(v)), degree += state.degree(v);
        while (highest >> shift > INT32_MAX) shift++;
        degree = std::ldexp(degree / std::max(graph.size(), 1), -shift);
        for (size_t group = 0; group < pressure.size(); group++)
            pressure[group] = state.excess(group);
        for (int v : state.border()) activate(v);
    }

    // Stiffness is the penalty for one vertex too many, in the units of temperature.
    Labels run(Cooling cooling, double first_stiffness, double last_stiffness,
               const Deadline& deadline) {
        double mean_load = std::max(1.0, double(graph.total_load()) / graph.size());
        stiffness = first_stiffness * degree / (mean_load * mean_load);
        double growth = std::pow(last_stiffness / first_stiffness, 1.0 / cooling.sweeps);
        for (int i = 0; i < cooling.sweeps; i++) {
            if (i % tuning::sweeps_per_check == 0) {
                if (deadline.passed()) return std::move(block);
                drop_inner_vertices();
            }
            sweep(cooling.at(i) * degree * target.cut_cost[0]);
            update_multipliers(growth);
        }
        for (int i = 0; i < tuning::final_cold_sweeps; i++) {
            sweep(0);
            update_multipliers(tuning::final_stiffening);
        }
        return std::move(block);
    }

private:
    // The fields of a record. Its samples are neighbours, drawn in proportion to their edges.
    static constexpr int sample_bits = 4, samples = 1 << sample_bits;
    enum { vertex, is_active, total_weight, first_sample, first_weight = first_sample + samples };

    const Graph& graph;
    const Target& target;
    Random& random;
    Labels block;
    const size_t stride;
    std::unique_ptr<int32_t[]> records;  // left unset, so that unused pages take no memory
    Labels record_of;
    int record_count = 0;
    std::vector<int32_t*> active;
    // [group], in units of load. Pressure is the multiplier plus the excess.
    std::vector<double> multiplier, pressure;
    int shift = 0;  // weights lose this many bits, to fit into 32
    double degree = 0, stiffness = 0;

    int levels() const { return Levels ? Levels : target.levels; }
    int group(int b, int level) const { return level ? target.ancestors[b * levels() + level] : b; }
    int32_t weight(const Edge& edge) const { return edge.weight >> shift; }

    int32_t* activate(int v) {
        if (record_of[v] < 0) add_record(v);
        int32_t* record = &records[stride * record_of[v]];
        if (!record[is_active]) record[is_active] = true, active.push_back(record);
        return record;
    }

    [[gnu::noinline]] void add_record(int v) {
        int32_t* record = &records[stride * (record_of[v] = record_count++)];
        std::fill_n(record, stride, 0);
        record[vertex] = v;
        Weight total = 0;
        for (const Edge& edge : graph.around(v)) {
            total += edge.weight, record[total_weight] += weight(edge);
            if constexpr (Tabulated)
                for (int level = 0; level < levels(); level++)
                    record[first_weight + group(block[edge.head], level)] += weight(edge);
        }
        // Marks the first sample of each edge, and then fills the gaps.
        int32_t edge_at[samples + 2] = {};
        const Edge* edges = graph.around(v).begin();
        double position = random.uniform(), step = double(samples) / total;
        for (int i = 0, count = graph.around(v).size(); i < count; i++)
            edge_at[int(position)] = i, position += edges[i].weight * step;
        for (int i = 0, last = 0; i < samples; i++)
            record[first_sample + i] = edges[last = std::max(last, edge_at[i])].head;
    }

    void drop_inner_vertices() {
        size_t kept = 0;
        for (int32_t* record : active) {
            int own = block[record[vertex]];
            if constexpr (Tabulated)
                record[is_active] = record[first_weight + own] != record[total_weight];
            else
                record[is_active] =
                    std::any_of(record + first_sample, record + first_weight,
                                [&](int neighbour) { return block[neighbour] != own; });
            active[kept] = record, kept += record[is_active];
        }
        active.resize(kept);
    }

    void update_multipliers(double stiffening) {
        stiffness *= stiffening;
        for (size_t g = 0; g < multiplier.size(); g++) {
            double excess = pressure[g] - multiplier[g];
            multiplier[g] = positive(multiplier[g] + tuning::multiplier_rate * excess) / stiffening;
            pressure[g] = multiplier[g] + excess;
        }
    }

    // As max(x, 0), for which compilers may emit a branch.
    static double positive(double x) { return 0.5 * (x + std::abs(x)); }

    double penalty_change(int g, double added) const {
        double before = positive(pressure[g]), after = positive(pressure[g] + added);
        return after * after - before * before;
    }

    // By how much the weight that leaves the groups of `level` rises.
    int32_t cut_change(const int32_t* record, int level, int from, int to) const {
        if constexpr (Tabulated) return record[first_weight + from] - record[first_weight + to];
        if (from == to) return 0;
        int32_t change = 0;
        for (const Edge& edge : graph.around(record[vertex])) {
            int g = group(block[edge.head], level);
            change += weight(edge) * ((g == from) - (g == to));
        }
        return change;
    }

    double move_cost(const int32_t* record, int to) const {
        int from = block[record[vertex]];
        double load = graph.load[record[vertex]], cost = 0;
        for (int level = 0; level < levels(); level++) {
            int a = group(from, level), b = group(to, level);
            double moved = level ? load * (a != b) : load;
            double penalty = penalty_change(a, -moved) + penalty_change(b, moved);
            cost +=
                target.cut_cost[level] * (cut_change(record, level, a, b) + stiffness * penalty);
        }
        return cost;
    }

    void move(int v, int to) {
        int from = block[v];
        for (int level = 0; level < levels(); level++) {
            int a = group(from, level), b = group(to, level);
            if (a == b) break;
            pressure[a] -= graph.load[v], pressure[b] += graph.load[v];
            if (level && !Tabulated) continue;
            for (const Edge& edge : graph.around(v)) {
                int32_t* record =
                    level ? &records[stride * record_of[edge.head]] : activate(edge.head);
                if constexpr (Tabulated) {
                    int32_t change = weight(edge);
                    record[first_weight + a] -= change, record[first_weight + b] += change;
                }
            }
        }
        block[v] = to;
    }

    // Each vertex proposes the block of one sample. Most draw their own block, and a first loop
    // without branches drops those.
    void sweep(double temperature) {
        constexpr size_t batch = 64, draws_per_number = 64 / sample_bits;
        int32_t* proposer[batch];
        int32_t proposed[batch];
        Random own(random.next());  // a local one stays in a register
        for (size_t first = 0, end = active.size(); first < end; first += batch) {
            int count = 0;
            uint64_t bits = 0;
            for (size_t i = first; i < std::min(first + batch, end); i++, bits >>= sample_bits) {
                if (i % draws_per_number == 0) bits = own.next();
                int32_t* record = active[i];
                int to = block[record[first_sample + bits % samples]];
                proposer[count] = record, proposed[count] = to;
                count += to != block[record[vertex]];
            }
            for (int i = 0; i < count; i++)
                if (move_cost(proposer[i], proposed[i]) <= temperature * own.exponential())
                    move(proposer[i][vertex], proposed[i]);
        }
    }
};

// The blocks after annealing `state`, which is left as it is.
inline Labels anneal_elastically(Assignment& state, Cooling cooling, double first_stiffness,
                                 double last_stiffness, Random& random, const Deadline& deadline) {
    auto run = [&](auto annealer) {
        return annealer.run(cooling, first_stiffness, last_stiffness, deadline);
    };
    size_t room = std::max<size_t>(tuning::small_table, 2 * state.graph.edges.size());
    // Room is reserved for every vertex, though mostly only the border uses it.
    size_t vertices = std::max<size_t>(state.border().size(), state.graph.size() / 8);
    if (vertices * state.target.capacity.size() > room)
        return run(ElasticAnnealer<0, false>(state, random));
    if (state.target.levels == 1) return run(ElasticAnnealer<1, true>(state, random));
    if (state.target.levels == 2) return run(ElasticAnnealer<2, true>(state, random));
    return run(ElasticAnnealer<0, true>(state, random));
}

}  // namespace sharedmap
