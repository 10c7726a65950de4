// The kernel's tuning constants, each with what it trades. Presets are in presets.py.
#pragma once

namespace sharedmap::tuning {

// Vertices that a thread takes at once, and pieces of one loop: even shares against overhead.
constexpr int least_stretch = 16384, most_stretches = 32;
// Vertices are visited at random within windows of this size: variety against cache misses.
constexpr int shuffle_window = 512;
// Coarsening ends at a step that keeps more than this share: more levels against more time.
constexpr double least_shrinkage = 0.93;
// Noise on an edge's rating: variety among starts against following the heaviest edge.
constexpr double rating_noise = 0.1;
// How much lighter than a vertex's heaviest edge a merged one may be: depth against cheap cuts.
constexpr int lightest_merge_ratio = 16;
// Passes of Fiduccia-Mattheyses on one level: the last gains against time.
constexpr int most_fm_passes = 3;
// Moves without a gain before a pass ends: leaving local minima against time.
constexpr int least_fm_patience = 16, most_fm_patience = 400;
// That number as a share of the border's vertices, within those limits.
constexpr double fm_patience = 0.5;
// Vertices at which a bisection starts: a global view against room to balance.
constexpr int coarsest_size = 20;
// First bisections of the coarsest graph: a better start against time.
constexpr int growths = 4;
// The shares at which a varied start may cut: other shapes against lopsided halves.
constexpr double least_side = 0.2, side_range = 0.6;
// Above this fullness a cut takes only a share of the spare room: this cut against later ones.
constexpr double tight_fullness = 0.9, early_room = 0.6;
// How fast the last sweeps stiffen: little overload left against a low cut.
constexpr double final_stiffening = 1.6;
// Cold sweeps that end an elastic run: settled borders against time.
constexpr int final_cold_sweeps = 5;
// Sweeps between checks of the deadline and of the border: overhead against idle visits.
constexpr int sweeps_per_check = 8;
// Entries that a table of weights into each group may always have: speed against memory.
constexpr int small_table = 1 << 21;
// The share of its excess that a group's multiplier gains in a sweep: balance against swinging.
constexpr double multiplier_rate = 0.14;
// Warm sweeps for each cold one at the end of swapping: exploring against settling.
constexpr int warm_per_cold_sweep = 16;
// Partners tried for one swap: swaps found against time.
constexpr int swap_partners = 6;
// The first penalty for overload, in blocks up to this size: free borders against repairs.
constexpr double softness = 0.016, small_block = 32;
// Vertices for each block in the coarsest graph that is annealed: large moves against the balance.
constexpr int coarsest_per_block = 96;
// Temperatures on coarse levels, relative to the finest: reshaping against melting.
constexpr double coarse_heat = 0.7;
// Elastic sweeps for each that swaps afterwards: time against mending what repair has cost.
constexpr int elastic_per_swap_sweep = 24;
// Where swapping starts, relative to the cold end: undoing repairs against losing shape.
constexpr double swap_heat = 1.5;
// Groups in a region that is solved again: reach against the odds of beating what is there.
constexpr int most_region_groups = 4;
// Rounds of repairing the balance: hard vertex weights against time.
constexpr int most_repair_rounds = 48;
// The shares of a grid's weight that may be uneven or off its axes, and be missing from its
// lightest planes, if its boxes are to be taken without a search: time against following the
// weights.
constexpr double most_uneven_weight = 0.15, most_plane_deficit = 0.015;

// The rest is for splits into large blocks.

// A cluster's greatest load, in mean vertex loads: few levels against fine control.
constexpr double cluster_growth = 8;
// Passes of clustering for the coarse graph that several runs share: true borders against time.
constexpr int shared_cluster_passes = 2;
// What a rating adds to a cluster's load, as a share of the limit: strong ties against even sizes.
constexpr double cluster_bias = 0.6;
// Vertices for each block in the coarsest graph: a true picture against a global view.
constexpr int coarsest_per_large_block = 50;
// By what factor a graph shrinks before the way down branches again: variety against time.
constexpr int shrinkage_per_branching = 3;
// A coarse block's least spare room, in mean vertex loads: free borders against repairs.
constexpr double coarse_room = 1;
// Temperatures on each level: reshaping against melting.
constexpr double level_hot = 0.17, level_cold = 0.04;
// The penalty for overload, relative to that in small blocks: free borders against repairs.
constexpr double level_softness = 0.75;
// Rounds of passing overload on, and those that may fail to lower it: balance against time.
constexpr int most_drain_rounds = 12, idle_drain_rounds = 3;
// Moves without a gain before a local climb ends: leaving local minima against time.
constexpr int climb_patience = 15;
// How many edges deep a band is on each side of its border: reach against time.
constexpr int least_band_depth = 2, most_band_depth = 16;
// The share of a block that a band may take: reach against cuts that break the balance.
constexpr double most_band_share = 0.25;
// The share of the missing load that is fixed before the next flow: time against a low cut.
constexpr double fixed_at_once = 0.06;

// Vertices for each block from which a coarse graph gets flows: straight borders against time.
constexpr int least_flow_block = 400;
// Sweeps on the finest graph for each on a coarse one: the last gains against time.
constexpr int finest_sweeps = 2;
// The share of its degree that the first move of a local climb may lose: reach against time.
constexpr double most_first_loss = 0.25;

}  // namespace sharedmap::tuning
