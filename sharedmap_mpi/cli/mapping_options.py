"""The flags of every command that computes a mapping."""

from __future__ import annotations

import argparse

from ..mapping.options import PRESETS, STRATEGIES, Options


def add_mapping_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("mapping").add_argument
    add("--preset", choices=PRESETS, default="eco", help="how hard to search (default: eco)")
    add("--threads", type=int, metavar="N", help="default: the CPUs available, at most 16")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same placement")
    add("--time-limit", type=float, metavar="S", help="take the best placement after S seconds")
    add(
        "--strategy",
        choices=STRATEGIES,
        default="nb-layer",
        help="how threads are shared among subproblems (default: nb-layer)",
    )
    add("--plain", action="store_true", help="run the paper's algorithm with nothing added")


def mapping_options(args: argparse.Namespace) -> Options:
    return Options(
        preset=args.preset,
        seed=args.seed,
        threads=args.threads,
        imbalance=getattr(args, "imbalance", None),
        time_limit=args.time_limit,
        strategy=args.strategy,
        plain=args.plain,
    )
