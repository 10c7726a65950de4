"""What sharedmap-mpirun adds before a launch, and what planning a large job takes.

Needs root, for the fake cluster. The peer is a bare launch of the same ranks in the same run.
"""

import multiprocessing
import random
import resource
import shlex
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from sharedmap_mpi import Traffic
from sharedmap_mpi.launch.scratch import Scratch
from sharedmap_mpi.launch.slots.constraints import JobConstraints
from sharedmap_mpi.launch.slots.planner import plan
from sharedmap_mpi.launchers.openmpi import OpenMpi5
from sharedmap_mpi.launchers.slurm import Srun
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.mapping.options import Options
from tests.cluster import BIN, LAUNCHERS, running_bed
from tests.made_up import probe_output, surveyed_job

from .measure import print_table

REPEATS = 5
NAP = 0.2  # seconds that each rank sleeps: Open MPI 5 hangs after ranks that exit at once
OPEN_MPI = ["-n", "64", "-H", "n0:16,n1:16,n2:16,n3:16", "--bind-to", "none"]
WRAPPER = [BIN / "sharedmap-mpirun", "--strict", "--matrix", "halo.txt"]
NO_GAIN = [*WRAPPER[:-1], "teams.txt"]
ALLOCATION = ["salloc", "-Q", "-N4", "--exclusive"]
HYDRA = ["-n", "64", "-hosts", "n0,n1,n2,n3", "-ppn", "16"]
STEP = ["srun", "-n64", "--overcommit"]
JOBS = {
    "Open MPI 4": [LAUNCHERS["openmpi4"], *OPEN_MPI],
    "Open MPI 5": [LAUNCHERS["openmpi5"], *OPEN_MPI],
    "MPICH": [LAUNCHERS["mpich"], *HYDRA],
    "Intel MPI": [LAUNCHERS["intel"], *HYDRA],
    "srun": STEP,
}
# A cache of its own, so that the command finds nothing of earlier runs.
AFRESH = ["sh", "-c", 'XDG_CACHE_HOME=$(mktemp -d -p "$PWD") exec "$@"', "-"]
CASES = {
    "no gain, repeated (target: 1)": NO_GAIN,
    "placed, repeated (target: 2)": WRAPPER,
    "no gain, first": [*AFRESH, *NO_GAIN],
    "placed, first": [*AFRESH, *WRAPPER],
}


def seconds(bed, folder, bare):
    """The median time of the bare command and of each case. They take turns, in one allocation."""
    commands = [bare, *([*case, *bare] for case in CASES.values())]
    lines = [f"time timeout 60 {shlex.join(map(str, c))} sleep {NAP} &>/dev/null" for c in commands]
    script = f"set -e; TIMEFORMAT=%R; for _ in $(seq 0 {REPEATS}); do {'; '.join(lines)}; done"
    compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": ""}  # as once installed
    words = [*ALLOCATION * (bare is STEP), *AFRESH, "bash", "-c", script]
    done = bed.run(*words, env=compiled, cwd=folder, timeout=600)
    assert done.returncode == 0, done.stderr
    times = np.array(done.stderr.split(), float).reshape(-1, len(commands))
    return np.median(times[1:], axis=0) - NAP  # the first round fills the cache


def delays(bed, folder):
    times = {title: seconds(bed, folder, bare) for title, bare in JOBS.items()}
    unit = times["Open MPI 4"][0]
    for title, (bare, *wrapped) in times.items():
        yield title, f"{bare:.2f}", *(f"{(time - bare) / unit:.1f}" for time in wrapped)


def surveys(bed, folder):
    """Slurm numbers its steps, surveys included."""
    script = 'for _ in 1 2 3 4 5; do "$@" >/dev/null; done; srun -N1 -n1 printenv SLURM_STEP_ID'
    for title, wrapper, target in (("a known", WRAPPER, 1), ("no known", WRAPPER[:1], 0)):
        words = [*ALLOCATION, *AFRESH, "sh", "-c", script, "-", *wrapper, *STEP, "true"]
        steps = int(bed.run(*words, cwd=folder, timeout=600).stdout)
        yield f"five equal steps with {title} traffic", steps - 5, target


def plan_large(launcher, per_host, gpus):
    """A shuffled halo of 100,000 ranks: from the probes' output to the launcher's files."""
    grid = Traffic.grid((50, 50, 40))
    rank = np.random.default_rng(0).permutation(grid.size)
    traffic = Traffic._from_entries(grid.size, rank[grid.sources], rank[grid.indices], grid.weights)
    hosts = [f"r{host // 25}n{host % 25}" for host in range(grid.size // per_host)]
    slots = [(host, [cpu], gpus, 0) for host in hosts for cpu in range(per_host)]
    output = probe_output(slots, node=f"2x{per_host // 2}")
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        command = launcher.parse(["./app"], {"SLURM_JOB_ID": "1"})
        job = surveyed_job(command, output, folder, MachineOptions(host_pattern=r"(?P<rack>r\d+)n"))
        placement = plan(traffic, job, launcher.limits(job), JobConstraints(), Options())
        placed = launcher.place(job, placement.pe.tolist())
        Scratch().write(placed.files)
    return (
        f"{time.perf_counter() - began:.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}",
        f"{1 - placement.cost / placement.default_cost:.0%}",
        len(" ".join(placed.command.argv)),
    )


def large_jobs():
    for title, *case in (
        ("Open MPI 5, 100 ranks a host", OpenMpi5("mpirun"), 100, ""),
        ("srun, 100 ranks a host", Srun("srun"), 100, ""),
        ("srun, 8 ranks and 4 GPUs a host", Srun("srun"), 8, "0,1,2,3"),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield title, *pool.submit(plan_large, *case).result()


def main():
    with running_bed() as bed, tempfile.TemporaryDirectory() as name:
        bed.start_slurm()
        rank = random.Random(0).sample(range(64), 64)
        faces = [(cell, step) for cell in range(64) for step in (1, 4, 16) if cell // step % 4 < 3]
        Path(name, "halo.txt").write_text("".join(f"{rank[c]} {rank[c + s]} 9\n" for c, s in faces))
        teams = (f"{a} {b} 9\n" for a in range(64) for b in range(a // 16 * 16, a))
        Path(name, "teams.txt").write_text("".join(teams))
        header = ["launcher", "bare launch, s", *CASES]
        print_table(
            "The delay of 64 ranks, in bare launches of Open MPI 4", header, delays(bed, name)
        )
        print_table("Surveys", ["in one allocation", "surveys", "target"], surveys(bed, name))
    header = ["job", "seconds (target: 15)", "MB (target: 1,000)", "cost cut", "command, bytes"]
    print_table("Planning 100,000 ranks", header, large_jobs())


if __name__ == "__main__":
    main()
