// Looks up ranks and slots, from the data of machine_map.py.
// A position is a PE's number in tree order. Order 0 is the default, order 1 the placement.

class Job {
  constructor(slots, partners) {
    this.size = slots.size;
    this.cores = slots.cores;
    this.partners = partners;
    this.ranks = partners.counts.length;
    this.positions = slots.positionSteps.map(runningSum);
    this.levels = slots.levels.map(({ startSteps, names }) => {
      const starts = Int32Array.from([...runningSum(startSteps), slots.size]);
      const groupAt = new Int32Array(slots.size);
      startSteps.forEach((_, group) => groupAt.fill(group, starts[group], starts[group + 1]));
      return { starts, groupAt, names };
    });
    this.listStarts = runningSum([0, ...partners.counts.map((n) => Math.min(n, partners.listed))]);
    this.lowestRankAt = this.positions.map((positions) => {
      const lowest = new Int32Array(slots.size).fill(-1);
      for (let rank = this.ranks - 1; rank >= 0; rank--) lowest[positions[rank]] = rank;
      return lowest;
    });
  }

  ranksAt(position, order) {
    const ranks = [];
    this.positions[order].forEach((at, rank) => at === position && ranks.push(rank));
    return ranks;
  }

  /** The listed partners of a rank, the busiest first. */
  partnersOf(rank) {
    const [start, end] = this.listStarts.subarray(rank, rank + 2);
    return this.partners.offsets.slice(start, end).map((offset, i) => ({
      rank: rank + offset,
      volume: volumeOf(this.partners.volumes[start + i]),
    }));
  }

  tierBetween(rankA, rankB, order) {
    const [a, b] = [this.positions[order][rankA], this.positions[order][rankB]];
    return a === b ? 0 : 1 + this.levels.findIndex(({ groupAt }) => groupAt[a] === groupAt[b]);
  }

  /** As in "r1 / n07 / core 3". The group that holds everything is named only if it is the node. */
  address(position) {
    const named = this.levels.filter((level) => level.names);
    const groups = named.slice(0, Math.max(named.length - 1, 1)).reverse();
    const names = groups.map(({ names, groupAt }) => names[groupAt[position]]);
    return [...names, this.cores?.[position] ?? `PE ${position}`].join(" / ");
  }
}
