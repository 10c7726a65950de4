"""Cost and time of the presets beside the paper's C++ code and other mappers."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from . import peers
from .instances import SUITES, Instance
from .measure import Mapper, Measurement, geometric_mean, measure, print_table
from .peers import Trial

REFERENCE = "SharedMap strong"
OURS: dict[str, Mapper] = {p: partial(peers.ours, preset=p) for p in ("fast", "eco", "strong")}
MODES: dict[str, Mapper] = {
    f"SharedMap {mode}": partial(peers.sharedmap, mode=mode) for mode in ("fast", "eco", "strong")
}
OTHERS: dict[str, Mapper] = {"Scotch": peers.scotch, "default order": peers.default_order}
# With one rank per core, Steiner mapping needs k² edges and KaHIP's multisection may not end.
TASK_MAPPERS: dict[str, Mapper] = {
    "strong --plain": partial(peers.ours, preset="strong", plain=True),
    "KaHIP multisection eco": peers.global_multisection,
    "Mt-KaHyPar Steiner quality": peers.steiner,
}
TITLES = {
    "ranks-tuning": "One rank per core, tuned on",
    "ranks": "One rank per core, held out",
    "many-ranks": "32,768 ranks",
    "tori": "Shuffled tori",
    "small-tuning": "Small graphs, tuned on",
    "small": "Small graphs, held out",
    "large-tuning": "Large graphs, tuned on",
    "large": "Large graphs, held out",
}
TARGETS = {  # cost and time
    ("large", "fast"): "1.08 and 0.05",
    ("large", "eco"): "1.00 and 0.05",
    ("large", "strong"): "0.96 and 0.6",
    ("small", "eco"): "0.96 (worst 1.01) and 0.05",
    ("ranks", "fast"): "1.00 and Scotch's",
    ("ranks", "eco"): "1.00 and 0.05",
}
QUICK = ["npb-lu-1024", "3elt", "bcspwr10", "roads-18"]

Results = dict[str, list[list[Measurement]]]  # [mapper][instance][seed]


def mappers_for(suite: str, with_others: bool) -> dict[str, Mapper]:
    if not with_others or suite.startswith("large"):
        return OURS | MODES
    return OURS | MODES | OTHERS | (TASK_MAPPERS if suite == "small" else {})


def run_suite(
    title: str, instances: list[Instance], mappers: dict[str, Mapper], seeds: int, threads: int
) -> Results:
    """Prints a row for each instance as it is done."""
    results: Results = {name: [] for name in mappers}
    shown = [name for name in OURS | MODES if name != REFERENCE]

    def rows() -> Iterator[list[str]]:
        for instance in instances:
            traffic = instance.load()
            trials = [Trial(instance, traffic, seed, threads) for seed in range(seeds)]
            for name, mapper in mappers.items():
                results[name].append([measure(mapper, trial) for trial in trials])
            cost, seconds = means(results, "cost"), means(results, "seconds")
            j, s = cost[REFERENCE][-1], seconds[REFERENCE][-1]
            cells = (f"{cost[name][-1] / j:.3f}, {seconds[name][-1] / s:.3f}" for name in shown)
            yield [instance.label, *cells, f"{j:.6g}, {s:.1f}"]

    print_table(f"{title}: cost, time", ["", *shown, "reference: J, s"], rows())
    return results


def means(results: Results, field: str) -> dict[str, np.ndarray]:
    """For each mapper, the mean over the seeds of each instance."""
    return {
        name: np.array([np.mean([getattr(run, field) for run in runs]) for runs in instances])
        for name, instances in results.items()
    }


def report(title: str, suite: str, results: Results) -> None:
    cost, seconds = means(results, "cost"), means(results, "seconds")

    def beaten(name: str) -> int:
        wins = [(cost[mode] < cost[name]) & (seconds[mode] < seconds[name]) for mode in MODES]
        return int(np.any(wins, axis=0).sum())

    totals = [
        [
            name,
            f"{geometric_mean(cost[name] / cost[REFERENCE]):.3f}",
            f"{max(cost[name] / cost[REFERENCE]):.3f}",
            f"{geometric_mean(seconds[name] / seconds[REFERENCE]):.3f}".replace("nan", ""),
            TARGETS.get((suite, name), ""),
            beaten(name) if name in OURS else "",
            sum(not run.balanced for runs in instances for run in runs),
        ]
        for name, instances in results.items()
    ]
    header = ["mapper", "cost", "worst", "time", "target"]
    header += ["instances where a SharedMap mode is cheaper and faster", "unbalanced or failed"]
    print_table(title, header, totals)


def report_release(instances: list[Instance], results: Results) -> None:
    cost, seconds = means(results, "cost"), means(results, "seconds")
    ratios = [(cost[p] / cost[f"release {p}"], seconds[p] / seconds[f"release {p}"]) for p in OURS]
    rows = [
        [instance.label, *(f"{j[i]:.4f}, {s[i]:.2f}" for j, s in ratios)]
        for i, instance in enumerate(instances)
    ]
    rows.append(["mean", *(f"{geometric_mean(j):.4f}, {geometric_mean(s):.2f}" for j, s in ratios)])
    print_table("Cost, time beside the release", ["", *OURS], rows)


def report_speed_up(instances: list[Instance], one: Results, two: Results) -> None:
    alone, shared = means(one, "seconds"), means(two, "seconds")
    rows = (
        [instance.label, *(f"{alone[name][i] / shared[name][i]:.2f}" for name in OURS | MODES)]
        for i, instance in enumerate(instances)
    )
    title = "Speed-up from 1 to 2 threads (target at a million vertices: 1.6)"
    print_table(title, ["", *OURS, *MODES], rows)


def draw_profiles(suites: dict[str, Results], path: Path) -> None:
    """Performance profiles (Dolan and Moré): on what share of instances is a mapper within τ?"""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * len(suites), 4), layout="constrained")
    panels = figure.subplots(1, len(suites), squeeze=False)[0]
    for axes, (suite, results) in zip(panels, suites.items(), strict=True):
        cost = means(results, "cost")
        best = np.nanmin(list(cost.values()), axis=0)
        factors = np.linspace(1, 1.3, 1200)
        for name, costs in cost.items():
            within = (costs / best <= factors[:, None] + 1e-9).mean(axis=1)
            axes.plot(factors, within, "-" if name in OURS else "--", label=name)
        axes.set(title=TITLES[suite], xlabel="τ: cost / best cost", ylabel="share of instances")
        axes.legend(fontsize="small", loc="lower right")
    figure.savefig(path, dpi=90)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add("--only", nargs="+", metavar="INSTANCE", help="by name, such as mdual")
    add("--seeds", type=int, help="default: 3, and 1 for large graphs")
    add("--threads", type=int, nargs="+", default=[1])
    add("--sharedmap-only", action="store_true", help="leave out the other peers")
    add("--release", type=Path, metavar="DIR", help="also run the presets of a built checkout")
    add("--picture", type=Path, help="write the performance profiles here")
    add("--quick", action="store_true", help="a few small instances, with one seed")
    args = parser.parse_args(argv)
    if args.quick:
        args.only, args.seeds, args.sharedmap_only = QUICK, 1, True
    profiles = {}
    for suite in args.suites:
        instances = [each for each in SUITES[suite] if not args.only or each.name in args.only]
        if not instances:
            continue
        seeds, results = args.seeds or (1 if suite.startswith("large") else 3), {}
        for threads in args.threads:
            title = f"{TITLES[suite]}, {threads} thread{'s' * (threads > 1)}"
            mappers = mappers_for(suite, threads == 1 and not args.sharedmap_only)
            if args.release:
                mappers |= {
                    f"release {p}": partial(peers.release, tree=args.release, preset=p)
                    for p in OURS
                }
            results[threads] = run_suite(title, instances, mappers, seeds, threads)
            report(title, suite, results[threads])
            if args.release:
                report_release(instances, results[threads])
        if results.keys() >= {1, 2}:
            report_speed_up(instances, results[1], results[2])
        if suite in ("ranks", "small", "large"):
            profiles[suite] = results[args.threads[0]]
    if args.picture:
        draw_profiles(profiles, args.picture)


if __name__ == "__main__":
    main()
