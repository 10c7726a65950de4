"""`sharedmap order` against sorting the hosts by switch, on ragged allocations in shuffled order.

The bytes between racks and between islands are counted here, from the order that the command
prints. `--costs` leaves out the timed part.
"""

from __future__ import annotations

import json
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sharedmap_mpi.traffic.training import parse_training, training_traffic

from .measure import geometric_mean, print_table

GPUS = 8
LAYOUTS = (
    "tp=8,pp=1,dp=64",
    "tp=8,pp=4,dp=16",
    "tp=8,pp=8,dp=16",
    "tp=8,pp=16,dp=16",
    "tp=4,pp=8,dp=32,ep=8",
    "tp=8,cp=2,pp=4,dp=32",
    "tp=8,pp=4,dp=32,order=tp-pp-dp",
    "tp=8,pp=16,dp=16,microbatches=512",
)
LARGE = ("tp=8,pp=16,dp=256", "tp=8,pp=8,dp=512,order=tp-pp-dp", "tp=4,pp=8,dp=1024,ep=16")
SEEDS = 3
TARGET_SECONDS = 5


@dataclass(frozen=True)
class Allocation:
    """Hosts in the order given, each with its island and rack."""

    places: dict[str, tuple[str, str]]

    def by_switch(self) -> list[str]:
        return sorted(self.places, key=self.places.__getitem__)

    def crossings(self, layout: str, order: list[str]) -> np.ndarray:
        """The cost of the traffic between hosts, and its bytes between racks and islands."""
        matrix = training_traffic(parse_training(layout)).to_scipy().tocoo()
        senders, receivers = matrix.row // GPUS, matrix.col // GPUS
        islands, racks = np.array([self.places[host] for host in order]).T
        hosts = matrix.data[senders != receivers].sum(dtype=float)
        rack, island = (
            matrix.data[group[senders] != group[receivers]].sum(dtype=float)
            for group in (racks, islands)
        )
        return np.array([100 * hosts + 100 * rack + 200 * island, rack, island])


def ragged(hosts: int, seed: int) -> Allocation:
    """Racks hold 1 to 24 of the job's hosts, and islands 2 to 12 of its racks."""
    rng = random.Random(seed)
    places: list[tuple[str, str]] = []
    while len(places) < hosts:
        island = f"nn-{rng.getrandbits(48):012x}"
        for _ in range(rng.randint(2, 12)):
            places += [(island, f"nn-{rng.getrandbits(48):012x}")] * rng.randint(1, 24)
    places = places[:hosts]
    rng.shuffle(places)
    return Allocation({f"i-{number:06x}": place for number, place in enumerate(places)})


def ordered(allocation: Allocation, layout: str) -> tuple[list[str], float]:
    """Run the command on a file in the form that AWS saves."""
    instances = [
        {"InstanceId": host, "NetworkNodes": ["nn-top", *place]}
        for host, place in allocation.places.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        hosts, topology = Path(folder, "hosts"), Path(folder, "topology.json")
        hosts.write_text("\n".join(allocation.places))
        topology.write_text(json.dumps({"Instances": instances}))
        words = ["order", str(hosts), "--topology", str(topology), "--training", layout]
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "sharedmap_mpi", *words], capture_output=True, check=True
        )
    order = done.stdout.decode().split()
    assert sorted(order) == sorted(allocation.places)
    return order, time.perf_counter() - began


def compare(layout: str, seed: int) -> tuple[np.ndarray, float]:
    """The figures of `crossings` as ratios to those of the sorted order, and the seconds."""
    allocation = ragged(parse_training(layout).ranks // GPUS, seed)
    order, seconds = ordered(allocation, layout)
    ours, theirs = (allocation.crossings(layout, o) for o in (order, allocation.by_switch()))
    return np.divide(ours, theirs, out=np.ones(3), where=theirs > 0), seconds


def row(layout: str, ratios: np.ndarray) -> list[str]:
    hosts = parse_training(layout).ranks // GPUS
    means = (f"{geometric_mean(column):.2f}" for column in ratios.T[[1, 2, 0]])
    return [f"`{layout}`", f"{hosts:,}", *means]


def main() -> None:
    header = ["layout", "hosts", "between racks", "between islands", "cost"]
    rows = []
    for layout in LAYOUTS:
        ratios = np.array([compare(layout, seed)[0] for seed in range(SEEDS)])
        rows.append([*row(layout, ratios), f"{ratios.max():.2f}"])
    print_table(
        "Against sorting by switch (target: no ratio above 1)", [*header, "worst ratio"], rows
    )
    if "--costs" not in sys.argv:
        results = ((layout, *compare(layout, 0)) for layout in LARGE)
        timed = ([*row(layout, np.array([r])), f"{seconds:.1f}"] for layout, r, seconds in results)
        print_table(f"Large jobs (target: under {TARGET_SECONDS} s)", [*header, "seconds"], timed)


if __name__ == "__main__":
    main()
