"""Cost and time of the presets beside the paper's C++ code and other mappers."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from . import peers
from .instances import SUITES
from .measure import Mapper, Measurement, geometric_mean, measure, print_table
from .peers import Trial

REFERENCE = "SharedMap strong"
OURS: dict[str, Mapper] = {p: partial(peers.ours, preset=p) for p in ("fast", "eco", "strong")}
PEERS: dict[str, Mapper] = {
    REFERENCE: partial(peers.sharedmap, mode="strong"),
    "SharedMap fast": partial(peers.sharedmap, mode="fast"),
    "Scotch": peers.scotch,
    "default order": peers.default_order,
}
# With one rank per core, Steiner mapping needs k² edges and KaHIP's multisection may not end.
TASK_MAPPERS: dict[str, Mapper] = {
    "strong --plain": partial(peers.ours, preset="strong", plain=True),
    "KaHIP multisection eco": peers.global_multisection,
    "Mt-KaHyPar Steiner quality": peers.steiner,
}
TITLES = {"ranks": "One rank per core", "tasks": "More tasks than cores", "tori": "Shuffled tori"}

Results = dict[str, list[list[Measurement]]]  # [mapper][instance][seed]


def run_suite(suite: str, seeds: int, threads: int) -> Results:
    mappers = OURS | (PEERS if threads == 1 else {REFERENCE: PEERS[REFERENCE]})
    mappers |= TASK_MAPPERS if suite == "tasks" and threads == 1 else {}
    results: Results = {name: [] for name in mappers}
    for instance in SUITES[suite]:
        print(instance.label, file=sys.stderr)
        traffic = instance.load()
        trials = [Trial(instance, traffic, seed, threads) for seed in range(seeds)]
        for name, mapper in mappers.items():
            results[name].append([measure(mapper, trial) for trial in trials])
    return results


def means(results: Results, field: str) -> dict[str, np.ndarray]:
    """For each mapper, the mean over the seeds of each instance."""
    return {
        name: np.array([np.mean([getattr(run, field) for run in runs]) for runs in instances])
        for name, instances in results.items()
    }


def report(suite: str, threads: int, results: Results) -> None:
    title = f"{TITLES[suite]}, {threads} thread{'s' * (threads > 1)}"
    cost, seconds = means(results, "cost"), means(results, "seconds")
    totals = [
        [
            name,
            f"{geometric_mean(cost[name] / cost[REFERENCE]):.3f}",
            f"{geometric_mean(seconds[name] / seconds[REFERENCE]):.3f}".replace("nan", ""),
            sum(not run.balanced for runs in instances for run in runs),
        ]
        for name, instances in results.items()
    ]
    print_table(title, ["mapper", "cost", "time", "unbalanced or failed runs"], totals)
    shown = [name for name in (*OURS, "Scotch", "default order") if name in results]
    rows = [
        [
            instance.label,
            *(f"{cost[name][i] / cost[REFERENCE][i]:.3f}" for name in shown),
            f"{cost['eco'][i]:.6g}",
            f"{seconds['eco'][i]:.2f}",
            f"{seconds[REFERENCE][i]:.1f}",
        ]
        for i, instance in enumerate(SUITES[suite])
    ]
    print_table(f"{title}: each instance", ["", *shown, "eco, J", "eco, s", "reference, s"], rows)
    if "Scotch" in results:
        print(f"\neco costs more than Scotch on {np.sum(cost['eco'] > cost['Scotch'])} instances.")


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
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--picture", type=Path, help="write the performance profiles here")
    args = parser.parse_args(argv)
    suites = {}
    for suite in args.suites:
        suites[suite] = run_suite(suite, args.seeds, args.threads)
        report(suite, args.threads, suites[suite])
    if args.picture:
        draw_profiles({name: suites[name] for name in suites if name != "tori"}, args.picture)


if __name__ == "__main__":
    main()
