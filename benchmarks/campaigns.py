"""Series of runs that each differ from the last, on the fake cluster, by the link counters.

scripts/benchmark campaigns [--quick] [NAME...]     (as root)

Each run is made twice: with mpirun alone, and under sharedmap-mpirun, which starts with no profile.
"""

import argparse
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from tests.cluster import BIN, ROOT, running_bed
from tests.profile.jobs import User

from .applications import ENVIRONMENT, INPUTS, install, percent

RUNS, RANKS = 10, 16
GAIN, HARM = -0.05, 0.03  # changes in the bytes between hosts or racks that are beyond noise


@dataclass(frozen=True)
class Campaign:
    """Shell commands, in which $i is the run's number from 1, $j the next, and $launcher mpirun."""

    package: str
    command: str
    before_each: str = "true"
    before_all: str = "true"
    folder: str = "."


LAMMPS = "lmp -log none -in"
RESTART = (
    "read_restart rst.${i}\npair_coeff * * 1 1\nfix move all nve\nrun 40\nwrite_restart rst.${j}"
)
CAMPAIGNS = {
    "argument (LAMMPS)": Campaign(
        "lammps",
        f"{LAMMPS} lj.in -var T 1.$i",
        before_all="sed -i 's/create 1.5/create $T/' lj.in",
    ),
    "edited input (LAMMPS)": Campaign(
        "lammps", f"{LAMMPS} lj.in", 'sed -i "s/create [0-9.]* [0-9]*/create 1.$i 7$i/" lj.in'
    ),
    "restarts (LAMMPS)": Campaign(
        "lammps",
        f"{LAMMPS} cont.in -var i $i -var j $j",
        before_all=f"echo '{RESTART}' > cont.in; echo write_restart rst.1 >> lj.in; "
        f"$launcher {LAMMPS} lj.in",
    ),
    "rebuilds (PETSc)": Campaign(
        "libpetsc-real-dev",
        "./poisson -ksp_type bcgs -pc_type jacobi",
        'sed -i "s/VecSet(right, [0-9]*)/VecSet(right, $j)/" poisson.c && '
        "mpicc.openmpi -O$((i % 3)) -o poisson poisson.c $(pkg-config --cflags --libs PETSc)",
    ),
    "edited script (mpi4py)": Campaign(
        "openmpi-bin",
        f"{sys.executable} halo.py --shuffle 1",
        'sed -i -e "/--steps/s/default=[0-9]*/default=2$i/" '
        '-e "/^def main/i def note_$i():\\n    print($i)\\n" halo.py',
        f"cp {shlex.quote(str(ROOT / 'examples/halo.py'))} .",
    ),
    "case folders (OpenFOAM)": Campaign(
        "openfoam",
        "icoFoam -parallel",
        'cp -r cavity case$i && cd case$i && sed -i "s/nu [0-9.]*/nu 0.0$j/" '
        "constant/transportProperties && blockMesh && decomposePar",
        folder="case$i",
    ),
}
# In these the shape changes at the fifth run, and again at the eighth.
TURNS = "turn=$(( (i >= 5) + (i >= 8) ))"
SWEEP = 'sed -i "s/create [0-9.]*/create 1.$i/" lj.in'
NEW_SHAPES = {
    "new box (LAMMPS)": Campaign(
        "lammps",
        f"{LAMMPS} lj.in",
        f"{SWEEP}; {TURNS}; set -- '8 0 8 0 24' '4 0 20 0 20' '6 0 24 0 12'; shift $turn; "
        'sed -i "s/block .*/block 0 $1/" lj.in',
    ),
    "new processor grid (LAMMPS)": Campaign(
        "lammps",
        f"{LAMMPS} lj.in",
        f"{SWEEP}; {TURNS}; set -- '2 2 4' '1 2 8' '4 1 4'; shift $turn; "
        'sed -i "1s/.*/processors $1/" lj.in',
    ),
    "unseen grid (LAMMPS)": Campaign(
        "lammps",
        f"{LAMMPS} lj.in",
        f"{TURNS}; set -- 'xyz' 'zyx' 'xyz'; shift $turn; echo export ORDER=$1 > environment",
        "sed -i '1s/.*/variable order getenv ORDER\\nprocessors 2 2 4 map ${order}/' lj.in",
    ),
}
QUICK = ("argument", "edited script")


def run_campaign(bed, folder, campaign):
    """Yield for each run whether it was placed, the change at each level, and what was printed."""
    shutil.copytree(INPUTS, folder)
    (folder / "environment").touch()
    user = User(bed, folder, folder / "cache")
    exported = [word for name in (*ENVIRONMENT, "ORDER") for word in ("-x", name)]
    launcher = " ".join(map(str, user.across_racks("openmpi4", RANKS) + exported))
    for number in range(1, RUNS + 1):
        variables = {**ENVIRONMENT, "ORDER": "", "launcher": launcher, "i": number, "j": number + 1}
        for step in [campaign.before_all] * (number == 1) + [campaign.before_each]:
            prepared = user.run("sh", "-c", step, env=variables)
            assert prepared.returncode == 0, prepared.stdout + prepared.stderr
        job = f'. ./environment; cd {campaign.folder} && exec "$@" {launcher} {campaign.command}'
        _, bare = user.on_the_links("sh", "-c", job, env=variables)
        done, wrapped = user.on_the_links(
            "sh", "-c", job, "sh", BIN / "sharedmap-mpirun", env=variables
        )
        lines = [line for line in done.stderr.splitlines() if line.startswith("sharedmap:")]
        changes = [wrapped[level] / bare[level] - 1 for level in ("node", "rack")]
        yield user.history()[-1]["placed"], changes, lines


def mark(placed, changes):
    if not placed:
        return "."
    return "!" if max(changes) > HARM else "+" if min(changes) < GAIN else "="


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the starts of the names to run (default: all)")
    parser.add_argument("--quick", action="store_true", help=f"only {' and '.join(QUICK)}")
    args = parser.parse_args()
    starts = tuple(args.names or (QUICK if args.quick else [""]))
    chosen = {n: c for n, c in {**CAMPAIGNS, **NEW_SHAPES}.items() if n.startswith(starts)}
    install({campaign.package for campaign in chosen.values()})
    print(
        f"{RANKS} ranks on 4 hosts in 2 racks. Runs: . bare, + placed with a gain, = without one,"
    )
    print("! worse. Targets: 8 gains in each campaign that keeps its shape; runs 5 and 8 bare")
    print("after a new box or grid; at most one worse run after an unseen change.\n")
    print(
        "| campaign | runs | gains | hosts, median | racks, median |\n| --- | --- |" + " ---: |" * 3
    )
    printed = []
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder:
        for number, (name, campaign) in enumerate(chosen.items()):
            runs = list(run_campaign(bed, Path(folder, str(number)), campaign))
            marks = "".join(mark(placed, changes) for placed, changes, _ in runs)
            levels = zip(*(changes for placed, changes, _ in runs if placed), strict=True)
            medians = " | ".join(percent(median(level)) for level in levels)
            print(f"| {name} | `{marks}` | {marks.count('+')} | {medians} |", flush=True)
            printed.append(f"{name}:")
            printed += [f"  {i:2} {line}" for i, run in enumerate(runs, 1) for line in run[2]]
    print("\nWhat each run printed:\n", *printed, sep="\n")


if __name__ == "__main__":
    main()
