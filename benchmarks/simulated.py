"""Communication time as SimGrid simulates it, over that of the default order.

Nine matrices, 32 or 64 ranks a host, even or ragged racks, and three kinds of uplink make 108
cases. The peers map to regular trees only, so they run where all racks have 8 hosts.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sharedmap_mpi import Machine, Traffic, place, read_traffic
from sharedmap_mpi.launchers.slots import fill, keep_slots
from tests.cluster import DATA

from . import peers
from .instances import Instance
from .measure import geometric_mean, print_table, run_alone

MATRICES = (
    *("amg2013-1000", "lulesh-1000", "miniamr-1000", "minife-1024", "npb-cg-1024"),
    *("npb-bt-1024", "npb-lu-1024", "cloverleaf-1152", "halo-16x16x16"),
)
RAGGED = (8, 7, 1, 6, 10, 3, 9, 2, 5, 4)  # hosts in each rack, over and over
UPLINKS = (8, 4, 2)  # of each rack, in cards
CARD, LOOPBACK = 12.5e9, 250e9
TARGETS = {"mean": 0.60, "worst": 1.01, "mapping time": 2}
TIME, SPARE, KNOWN, COST = "time", "time, spare slots", "time, uplinks known", "cost"
PEERS = {"SharedMap-strong": partial(peers.sharedmap, mode="strong"), "Scotch": peers.scotch}


@dataclass(frozen=True)
class Job:
    name: str
    traffic: Traffic
    per_host: int
    ragged: bool

    @property
    def racks(self) -> np.ndarray:
        """The rack of each host."""
        hosts = -(-self.traffic.size // self.per_host)
        return np.repeat(np.arange(hosts), np.resize(RAGGED if self.ragged else 8, hosts))[:hosts]

    def machine(self, folder: Path, uplinks: int = 0, spare: bool = False) -> Machine:
        """The default order's slots, or with `spare` all. The switch file may count `uplinks`."""
        (hosts := folder / "hosts").write_text(
            "".join(f"n{host} slots={self.per_host}\n" for host in range(len(self.racks)))
        )
        (switches := folder / "switches").write_text(switch_file(self.racks, uplinks))
        machine = Machine.from_hostfile(hosts, node=f"2x{self.per_host // 2}", topology=switches)
        counts = fill([self.per_host] * len(self.racks), self.traffic.size)
        return machine if spare else keep_slots(machine, counts)


def switch_file(racks: np.ndarray, uplinks: int) -> str:
    """With `uplinks`, as ibnetdiscover prints it; else a topology.conf."""
    lines = []
    for rack in np.unique(racks):
        hosts = [f"n{host}" for host in np.flatnonzero(racks == rack)]
        if uplinks:
            lines.append(f'Switch 36 "S-{rack}" # "leaf{rack}"')
            lines += [
                f'[{i}] "H-{host}"[1] # "{host} hca" 4xEDR' for i, host in enumerate(hosts, 1)
            ]
            lines += [f'[{20 + i}] "S-top"[1] # "top" 4xEDR' for i in range(uplinks)]
        else:
            lines.append(f"SwitchName=leaf{rack} Nodes={','.join(hosts)}")
    if uplinks:
        ports = np.repeat(np.unique(racks), uplinks)
        lines.append('Switch 999 "S-top" # "top"')
        lines += [f'[{i}] "S-{rack}"[20] # "leaf{rack}" 4xEDR' for i, rack in enumerate(ports, 1)]
    return "\n".join(lines) + "\n"


def jobs(names: tuple[str, ...]) -> Iterator[Job]:
    for name in names:
        if name.startswith("halo"):
            traffic = Traffic(Traffic.grid((16, 16, 16), periodic=True).to_scipy() * 10**6)
        else:
            traffic = read_traffic(DATA / "matrices" / f"{name}.mtx")
        yield from (Job(name, traffic, n, ragged) for n in (32, 64) for ragged in (False, True))


def simulate(program: Path, job: Job, pe: np.ndarray, uplinks: int) -> float:
    matrix, hosts, count = job.traffic.to_scipy().tocoo(), pe // job.per_host, len(job.racks)
    flows = np.zeros((count, count))
    np.add.at(
        flows, (hosts[matrix.row], hosts[matrix.col]), matrix.data * (matrix.row != matrix.col)
    )
    lines = [f"{count} {np.count_nonzero(flows)} {CARD} {uplinks * CARD} {LOOPBACK}"]
    lines += [*map(str, job.racks), *(f"{a} {b} {flows[a, b]}" for a, b in np.argwhere(flows))]
    done = subprocess.run([program], input="\n".join(lines), text=True, capture_output=True)
    done.check_returncode()
    return float(done.stdout)


def ours(job: Job, machine: Machine, objective: str, seed: int) -> tuple[np.ndarray, float]:
    began = time.process_time()
    placement = place(job.traffic, machine, objective=objective, seed=seed, threads=1)
    return placement.pe, time.process_time() - began


def peer(name: str, job: Job, seed: int) -> tuple[np.ndarray, float]:
    """Map to full racks, with ranks that send nothing in the spare slots."""
    shape = job.per_host // 2, 2, 8, len(job.racks) // 8
    matrix = job.traffic.to_scipy()
    matrix.resize(np.prod(shape), np.prod(shape))
    instance = Instance(job.name, lambda: Traffic(matrix), shape, (1, 10, 100, 200))
    pe, seconds = run_alone(PEERS[name], peers.Trial(instance, instance.load(), seed, 1))
    return np.asarray(pe)[: job.traffic.size], seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two matrices, and no peers")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    times: dict[str, dict[tuple[Job, int], float]] = defaultdict(dict)
    seconds: dict[str, dict[Job, float]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as name:
        program = (folder := Path(name)) / "flows"
        source = Path(__file__).with_name("simgrid_flows.cpp")
        subprocess.run(["g++", "-O1", "-std=c++17", source, "-o", program, "-lsimgrid"], check=True)
        for job in jobs(MATRICES[1:4:2] if args.quick else MATRICES):
            found = {goal: ours(job, job.machine(folder), goal, args.seed) for goal in (TIME, COST)}
            found[SPARE] = found[TIME]
            if job.traffic.size % job.per_host:  # as for `rankfile`; the wrapper has none
                found[SPARE] = ours(job, job.machine(folder, spare=True), TIME, args.seed)
            if not (job.ragged or len(job.racks) % 8 or args.quick or args.no_peers):
                found |= {name: peer(name, job, args.seed) for name in PEERS}
            for uplinks in UPLINKS:
                found[KNOWN] = ours(job, job.machine(folder, uplinks), TIME, args.seed)
                default = simulate(program, job, np.arange(job.traffic.size), uplinks)
                for method, (pe, seconds[method][job]) in found.items():
                    times[method][job, uplinks] = simulate(program, job, pe, uplinks) / default
    report(times, seconds)


def report(
    times: dict[str, dict[tuple[Job, int], float]], seconds: dict[str, dict[Job, float]]
) -> None:
    def row(method: str, cases: list[tuple[Job, int]]) -> list[str]:
        ratios = [times[method][case] for case in cases]
        job, uplinks = cases[int(np.argmax(ratios))]
        slower = [seconds[method][job] / seconds[COST][job] for job, _ in cases]
        where = f"{job.name}, {job.per_host} a host, {'ragged, ' * job.ragged}{uplinks} uplinks"
        figures = geometric_mean(ratios), max(ratios), geometric_mean(slower), max(slower)
        return [method, *(f"{figure:.3f}" for figure in figures), where]

    header = ["placement", "time", "worst", "mapping time over cost's", "worst", "slowest case"]
    for cases in dict.fromkeys(tuple(own) for own in times.values()):
        methods = [method for method in times if set(cases) <= set(times[method])]
        print_table(f"{len(cases)} cases", header, (row(m, list(cases)) for m in methods))
    rows = (
        [name, *(row(m, cases)[1] for m in (COST, TIME, SPARE, KNOWN))]
        for name in MATRICES
        if (cases := [case for case in times[COST] if case[0].name == name])
    )
    print_table("Time by matrix", ["matrix", COST, TIME, SPARE, KNOWN], rows)
    print(f"\nTargets for {TIME!r}: " + ", ".join(f"{k} at most {v}" for k, v in TARGETS.items()))


if __name__ == "__main__":
    main()
