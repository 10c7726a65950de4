"""What a few large ranks among 1,000 cost: gain and CPU time, against placing without a limit."""

from __future__ import annotations

import time

import numpy as np
from scipy.spatial import KDTree

from sharedmap_mpi import Machine, Placement, Traffic, place

from .instances import halo27
from .measure import print_table

RANKS, PER_HOST, LARGE, SEEDS = 1000, 20, 8, 3
MACHINE = Machine.uniform("10:2:10:5")


def mesh() -> Traffic:
    """Random points that talk to their 12 nearest, numbered along one axis."""
    random = np.random.default_rng(0)
    points = random.random((RANKS, 3))
    points = points[np.argsort(points[:, 0])]
    peers = KDTree(points).query(points, 13)[1][:, 1:].ravel()
    weights = random.integers(1, 1000, len(peers))
    return Traffic._from_entries(RANKS, np.arange(RANKS).repeat(12), peers, weights)


def large_ranks(free_pe: np.ndarray) -> np.ndarray:
    """Ranks of different default hosts that the free placement puts on the fewest hosts."""
    _, firsts = np.unique(free_pe // PER_HOST * RANKS + np.arange(RANKS) // PER_HOST, True)
    hosts = free_pe[firsts] // PER_HOST
    ordered = firsts[np.lexsort((hosts, -np.bincount(hosts)[hosts]))]
    return ordered[np.sort(np.unique(ordered // PER_HOST, True)[1])[:LARGE]]


def busiest_card(traffic: Traffic, pe: np.ndarray) -> float:
    """The most that one host sends to the others, or receives from them."""
    ends = pe[traffic.sources] // PER_HOST, pe[traffic.indices] // PER_HOST
    crossing = traffic.weights * (ends[0] != ends[1])
    return max(np.bincount(hosts, crossing).max() for hosts in ends)


def gain(placement: Placement, objective: str) -> float:
    """By how much the placement lowers what its objective is about."""
    if objective == "cost":
        return placement.default_cost - placement.cost
    traffic = placement.traffic
    return busiest_card(traffic, placement.default_pe) - busiest_card(traffic, placement.pe)


def compare(traffic: Traffic, preset: str, objective: str, seed: int) -> tuple[float, float]:
    """Return the share of the gain that is kept, and the ratio of the CPU times."""
    how = {"preset": preset, "objective": objective, "seed": seed, "threads": 1}
    began = time.process_time()
    free = place(traffic, MACHINE, **how)
    free_seconds, memory = time.process_time() - began, np.ones(RANKS)
    memory[large_ranks(free.pe)] = 50
    began = time.process_time()
    found = place(traffic, MACHINE, memory=memory, **how)
    seconds = time.process_time() - began
    fullest = [np.bincount(p.pe // PER_HOST, memory).max() for p in (found, free)]
    assert fullest[0] == 50 + PER_HOST - 1 < fullest[1]
    return gain(found, objective) / gain(free, objective), seconds / free_seconds


def rows():
    jobs = {"grid": Traffic.grid((10, 10, 10)), "27-point halo": halo27(10), "mesh": mesh()}
    compare(jobs["grid"], "fast", "time", 0)  # loads the modules
    for name, traffic in jobs.items():
        for preset, objective in (("fast", "cost"), ("eco", "cost"), ("eco", "time")):
            kept, times = np.array([compare(traffic, preset, objective, s) for s in range(SEEDS)]).T
            yield name, preset, objective, f"{kept.min():.1%}", f"{np.median(times):.2f}"


if __name__ == "__main__":
    print_table(
        f"{LARGE} large ranks among {RANKS:,} (target: 90% of the gain, under twice the time)",
        ["traffic", "preset", "objective", "gain kept, at least", "CPU time, median"],
        rows(),
    )
