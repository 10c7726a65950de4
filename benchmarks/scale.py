"""Time and memory as the problem grows, beside SharedMap and beside an earlier release."""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import mmwrite
from scipy.sparse import csr_array, load_npz, save_npz

from sharedmap_mpi import Machine, Traffic, place
from tests.cluster import ROOT

from . import graphs
from .instances import SUITES, shuffled_grid
from .measure import geometric_mean, print_table
from .peers import timed

HALOS = [(24, "32:2:6:6:6"), (48, "32:2:12:12:12"), (100, "32:2:25:25:25")]  # side, hierarchy
HIERARCHY, DISTANCE = (4, 8, 6), (1, 10, 100)
Rows = Iterator[list[str]]


class Run(NamedTuple):
    cost: float
    mapping_seconds: float
    seconds: float  # of the whole command
    megabytes: float


def run_map(tree: Path, matrix: Path, *flags: str) -> Run:
    """`sharedmap map` with one rank per core, from the package in `tree`."""
    # GNU time, since a child of this process would count the parent's memory as its own.
    command = ["/usr/bin/time", "-f", "%e %M", sys.executable, "-m", "sharedmap_mpi", "map"]
    done = subprocess.run(
        [*command, matrix, "--json", *flags],
        cwd=matrix.parent,
        env=os.environ | {"PYTHONPATH": str(tree)},
        check=True,
        capture_output=True,
        text=True,
    )
    facts = json.loads(done.stdout)
    assert sorted(facts["pe"]) == list(range(len(facts["pe"])))
    seconds, kilobytes = map(float, done.stderr.split()[-2:])
    return Run(facts["cost"], facts["seconds"], seconds, kilobytes / 1000)


def halos(cases: list[tuple[int, str]], release: Path | None, file: Path) -> Rows:
    for side, hierarchy in cases:
        mmwrite(file, shuffled_grid((side,) * 3).to_scipy())
        flags = "--hierarchy", hierarchy, "--preset", "fast"
        now = run_map(ROOT, file, *flags)
        row = [f"{side**3:,}", hierarchy, f"{now.seconds:.1f}", f"{now.megabytes:.0f}", "", ""]
        if release:
            then = run_map(release, file, *flags)
            row[-2:] = f"{now.cost / then.cost:.3f}", f"{now.seconds / then.seconds:.2f}"
        yield row


def ranks(presets: list[str], release: Path, file: Path) -> Rows:
    ratios: dict[str, list[tuple[float, float]]] = {preset: [] for preset in presets}
    for instance in SUITES["ranks-tuning"]:
        mmwrite(file, instance.load().to_scipy())
        flags = ["--hierarchy", ":".join(map(str, instance.hierarchy)), "--threads", "1"]
        flags += ["--distance", ":".join(map(str, instance.distance))]
        for preset in presets:
            now, then = (
                run_map(tree, file, *flags, "--preset", preset) for tree in (ROOT, release)
            )
            ratios[preset].append(
                (now.cost / then.cost, now.mapping_seconds / then.mapping_seconds)
            )
        yield [instance.label, *("{:.3f}, {:.2f}".format(*each[-1]) for each in ratios.values())]
    means = (map(geometric_mean, zip(*each, strict=True)) for each in ratios.values())
    yield ["geometric mean", *("{:.3f}, {:.2f}".format(*each) for each in means)]


def write_mesh(side: int, file: Path) -> None:
    save_npz(file, graphs.triangles(side, seed=0).to_scipy().astype(np.int8), compressed=False)


def ours(matrix: csr_array) -> tuple[Any, float]:
    traffic, machine = Traffic(matrix), Machine.uniform(HIERARCHY, DISTANCE)
    return timed(lambda: place(traffic, machine, preset="fast", threads=1).pe)


def sharedmap(matrix: csr_array) -> tuple[Any, float]:
    from chszlablib import Decomposition, Graph

    graph = Graph.from_csr(matrix.indptr.astype(np.int64), matrix.indices)
    options = {"mode": "fast", "imbalance": 0.03, "threads": 1}
    return timed(
        lambda: Decomposition.process_map(graph, HIERARCHY, DISTANCE, **options).assignment
    )


def map_mesh(mapper: Callable[[csr_array], tuple[Any, float]], file: Path) -> list[float]:
    """Edges, cost, seconds, and the peak gigabytes of this process."""
    matrix = load_npz(file)
    pe, seconds = mapper(matrix)
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    cost = 0
    for span, added in zip(np.cumprod([1, *HIERARCHY]), np.diff([0, *DISTANCE]), strict=False):
        group = (pe // span).astype(np.uint8)
        cost += added * np.sum(group.repeat(np.diff(matrix.indptr)) != group[matrix.indices])
    return [matrix.nnz / 2, cost, seconds, peak / 1e6]


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def meshes(side: int, with_peer: bool, file: Path) -> Rows:
    def row(name: str, side: int, figures: list[float], growth: str = "") -> list[str]:
        cells = map(format, figures, (",.0f", ",.0f", ".1f", ".2f"))
        return [name, f"{side**2:,}", *cells, growth]

    smaller = round(side / math.sqrt(10))
    in_fresh_process(write_mesh, smaller, file)
    first = in_fresh_process(map_mesh, ours, file)
    yield row("fast", smaller, first)
    in_fresh_process(write_mesh, side, file)
    second = in_fresh_process(map_mesh, ours, file)
    yield row("fast", side, second, f"{second[2] / first[2]:.1f}")
    if with_peer:
        yield row("SharedMap fast", side, in_fresh_process(map_mesh, sharedmap, file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add, parts = parser.add_argument, ["halos", "ranks", "meshes", "peer"]
    add("--parts", nargs="+", choices=parts, default=parts, help="peer: SharedMap on the mesh")
    add("--release", type=Path, metavar="DIR", help="a built checkout; the ranks need one")
    add("--presets", nargs="+", default=["fast", "eco", "strong"], help="for the ranks")
    add("--quick", action="store_true", help="smaller sizes")
    args = parser.parse_args()
    release = args.release and args.release.resolve()
    with tempfile.TemporaryDirectory() as folder:
        matrix, mesh = Path(folder, "traffic.mtx"), Path(folder, "mesh.npz")
        if "halos" in args.parts:
            header = ["ranks", "hierarchy", "s", "MB", "cost / release", "time / release"]
            title = "Shuffled halos with fast (target at a million: half the release's time)"
            print_table(title, header, halos(HALOS[:1] if args.quick else HALOS, release, matrix))
        if "ranks" in args.parts and release:
            title = "One rank per core: cost, time beside the release (target: 1 or less)"
            print_table(title, ["", *args.presets], ranks(args.presets, release, matrix))
        if "meshes" in args.parts:
            header = ["", "vertices", "edges", "J", "s", "GB", "growth of time"]
            title = "Triangle meshes (targets: growth of 12 or less, and no more GB than SharedMap)"
            rows = meshes(400 if args.quick else 4096, "peer" in args.parts, mesh)
            print_table(title, header, rows)


if __name__ == "__main__":
    main()
