// The method for large blocks: coarsen, and refine on every level on the way back.
// All blocks must be equally far from each other.
#pragma once
#include "flows.hpp"
#include "moves.hpp"
#include "recursive.hpp"
#include "refine.hpp"

namespace sharedmap {

struct Effort {
    int runs;       // from the first coarse graph, which are then recombined
    int branches;   // coarse graphs made from each finer one but the finest
    int tries;      // first assignments of each coarsest graph
    int survivors;  // assignments that go on from one level to the next
    int sweeps;     // of annealing on each level
    double band;    // the share of the graph in which a flow may move the borders
    int flows;      // rounds on each level
    int climbs;     // rounds of Fiduccia-Mattheyses on each level
};

class Multilevel {
public:
    Multilevel(const Graph& graph, const Target& target, Effort effort, Threads& threads,
               const Deadline& deadline)
        : finest(graph),
          target(target),
          effort(effort),
          threads(threads),
          deadline(deadline),
          smallest(tuning::coarsest_per_large_block * target.blocks) {}

    // Several runs share the first step of coarsening and the last refinement, which cost the most.
    Labels partition(uint64_t seed) const {
        if (effort.runs == 1) return std::move(descend(finest, seed)[0].blocks);
        Random random(seed);
        Coarsening coarsening(finest, smallest, next_size(finest), tuning::shared_cluster_passes,
                              {}, random, threads, deadline);
        const Graph& coarse = coarsening.coarsest();
        std::vector<Labels> parents(effort.runs);
        uint64_t seeds = random.next();
        threads.run(effort.runs,
                    [&](int i) { parents[i] = std::move(descend(coarse, seeds + i)[0].blocks); });
        Rivals rivals = recombine(coarse, parents, random);
        Target limits = target_for(coarse);
        for (Labels& parent : parents)
            rivals.push_back({score(coarse, limits, {}, parent, threads), std::move(parent)});
        return std::move(ascend(coarsening, std::move(rivals), random)[0].blocks);
    }

    Labels recombine(const std::vector<Labels>& parents, uint64_t seed) const {
        Random random(seed);
        return std::move(recombine(finest, parents, random)[0].blocks);
    }

private:
    struct Rival {
        Score score;
        Labels blocks;
    };
    using Rivals = std::vector<Rival>;  // the best first
    const Graph& finest;
    const Target& target;
    const Effort effort;
    Threads& threads;
    const Deadline& deadline;
    const int smallest;

    int next_size(const Graph& graph) const {
        return std::max<int>(graph.size() / tuning::shrinkage_per_branching, smallest);
    }

    // A V-cycle in which no merge crosses a border of any of `parents`. The coarsest graph then
    // consists of pieces with good borders, and is searched afresh as well.
    Rivals recombine(const Graph& graph, const std::vector<Labels>& parents, Random& random) const {
        Labels fence = parents[0];
        for (size_t i = 1; i < parents.size(); i++) fence = overlay(fence, parents[i]);
        Coarsening coarsening(graph, smallest, smallest, 1, std::move(fence), random, threads,
                              deadline);
        Rivals rivals;
        for (const Labels& parent : parents) rivals.push_back({{}, coarsening.carry_down(parent)});
        if (parents.size() > 1 && !coarsening.undone())
            for (Rival& fresh : descend(coarsening.coarsest(), random.next()))
                rivals.push_back(std::move(fresh));
        refine_all(coarsening.coarsest(), rivals, random);
        return ascend(coarsening, std::move(rivals), random);
    }

    // What a coarse graph shows depends on how it was made, and the coarser it is the less another
    // one costs. So the way down branches.
    Rivals descend(const Graph& graph, uint64_t seed) const {
        Random random(seed);
        int enough = next_size(graph);
        Coarsening coarsening(graph, smallest, enough, 1, {}, random, threads, deadline);
        const Graph& coarse = coarsening.coarsest();
        bool last = coarse.size() <= smallest || coarse.size() > enough;
        std::vector<Rivals> found(last ? effort.tries : effort.branches);
        Target roomy = target_for(coarse);
        uint64_t seeds = random.next();
        threads.run(found.size(), [&](int i) {
            if (i && deadline.passed()) return;
            if (last) {
                RecursiveBisection first(roomy, 1, i % 2, seeds + i, deadline);
                found[i] = {{{}, first.assign(coarse)}};
            } else {
                found[i] = descend(coarse, seeds + i);
            }
        });
        Rivals rivals;
        for (Rivals& some : found) std::move(some.begin(), some.end(), std::back_inserter(rivals));
        if (last) refine_all(coarse, rivals, random);
        return ascend(coarsening, std::move(rivals), random);
    }

    Rivals ascend(Coarsening& coarsening, Rivals rivals, Random& random) const {
        for (keep_best(rivals); !coarsening.undone(); keep_best(rivals)) {
            for (Rival& rival : rivals) rival.blocks = coarsening.carry_up(rival.blocks);
            coarsening.drop_coarsest();
            refine_all(coarsening.coarsest(), rivals, random);
        }
        return rivals;
    }

    void keep_best(Rivals& rivals) const {
        std::stable_sort(rivals.begin(), rivals.end(),
                         [](const Rival& a, const Rival& b) { return a.score < b.score; });
        auto alike = [](const Rival& a, const Rival& b) { return a.score == b.score; };
        rivals.erase(std::unique(rivals.begin(), rivals.end(), alike), rivals.end());
        rivals.resize(std::min<size_t>(rivals.size(), effort.survivors));
    }

    // Coarse vertices are too heavy to meet tight capacities.
    Target target_for(const Graph& graph) const {
        Target roomy = target;
        if (&graph == &finest) return roomy;
        Weight load = graph.total_load();
        Weight spare = std::accumulate(target.capacity.begin(), target.capacity.end(), -load);
        Weight lacking = tuning::coarse_room * load / graph.size() - spare / target.blocks;
        for (Weight& each : roomy.capacity) each += std::max<Weight>(lacking, 0);
        return roomy;
    }

    void refine_all(const Graph& graph, Rivals& rivals, Random& random) const {
        if (deadline.passed() && &graph != &finest) return;
        Target limits = target_for(graph);
        uint64_t seeds = random.next();
        threads.run(rivals.size(), [&](int i) { refine(graph, limits, rivals[i], seeds + i); });
    }

    void refine(const Graph& graph, const Target& limits, Rival& rival, uint64_t seed) const {
        Random random(seed);
        const Migration none;
        Assignment state(graph, limits, none, std::move(rival.blocks), threads);
        Rival before{state.score(), state.block};
        MoveSearch moves(state, random);
        bool last = &graph == &finest;
        if (effort.sweeps) {
            double soft = tuning::level_softness * softness_for(graph, limits);
            Cooling cooling{effort.sweeps * (last ? tuning::finest_sweeps : 1), tuning::level_hot,
                            tuning::level_cold};
            state.move_all(anneal_elastically(state, cooling, soft, 3 * soft, random, deadline));
        }
        moves.drain();
        rebalance(state, deadline);
        for (int round = 0; round < effort.climbs && !deadline.passed(); round++)
            if (!moves.climb()) break;
        if (effort.flows && (last || graph.size() / target.blocks >= tuning::least_flow_block))
            FlowRefiner(state, effort.band, random, threads, deadline).run(effort.flows);
        assert(state.consistent());
        Score after = state.score();
        rival = before.score < after ? std::move(before) : Rival{after, std::move(state.block)};
    }
};

}  // namespace sharedmap
