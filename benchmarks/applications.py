"""Unchanged Debian programs on the fake cluster, bare and placed, by the link counters.

scripts/benchmark applications [--quick] [NAME...]     (as root)

Each runs three times: with mpirun alone, under sharedmap-mpirun to be recorded, and once more.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from tests.cluster import BIN, running_bed
from tests.profile.jobs import User

INPUTS = Path(__file__).with_name("application_inputs")
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "WM_PROJECT_DIR": "/usr/share/openfoam",
    "GMX_MAXBACKUP": "-1",
}


@dataclass(frozen=True)
class Application:
    package: str
    command: str
    inputs: str = "."
    prepare: str = "true"
    options: str = ""  # for mpirun
    ranks: int = 16


SALT = "lmp -log none -in salt.in -var solver"
WATER = Application(
    "gromacs",
    "gmx_mpi mdrun -ntomp 1 -dlb no -pin off",
    "water",
    "gmx solvate -cs spc216 -box 4 4 10 -o conf.gro -p topol.top && gmx grompp -f run.mdp",
    "-x HWLOC_SYNTHETIC=8",  # it cannot read the fake hosts' own description
)
APPLICATIONS = {
    "LAMMPS, Lennard-Jones": Application("lammps", "lmp -log none -in lj.in"),
    "LAMMPS, Ewald": Application("lammps", f"{SALT} ewald -var accuracy 1e-8"),
    "LAMMPS, PPPM": Application("lammps", f"{SALT} pppm -var accuracy 1e-5"),
    "GROMACS, slabs": WATER,
    "GROMACS, boxes": replace(WATER, command=f"{WATER.command} -dd 2 2 4"),
    "OpenFOAM": Application("openfoam", "icoFoam -parallel", "cavity", "blockMesh && decomposePar"),
    "PETSc": Application(
        "libpetsc-real-dev",
        "./poisson -ksp_type bcgs -pc_type jacobi",
        prepare="mpicc.openmpi -O2 -o poisson poisson.c $(pkg-config --cflags --libs PETSc)",
    ),
    "Quantum ESPRESSO": Application(
        "quantum-espresso", "pw.x -in silicon.pw", prepare="ld1.x < silicon.ld1"
    ),
    "CP2K": Application("cp2k", "cp2k.psmp -i water.cp2k"),
    "HPCC": Application("hpcc", "hpcc", ranks=8),  # on 16 it sends 11 GB, however small
}
QUICK = ("LAMMPS", "PETSc")
SILENT = {"capture_output": True, "env": {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}}


def install(packages):
    missing = [p for p in packages if subprocess.run(["dpkg", "-s", p], **SILENT).returncode]
    if missing:
        subprocess.run(["apt-get", "update"], check=True, **SILENT)
        subprocess.run(["apt-get", "install", "-y", *missing, "pkgconf"], check=True, **SILENT)


def shift(before, after):
    return f"{before / 1e6:.1f} → {after / 1e6:.1f}"


def percent(share):
    return f"{round(100 * share):+}%".replace("+0", "0").replace("-", "\N{MINUS SIGN}")


def compare(user, application):
    """The link bytes of the bare and the third run, the latter's history entry, and its lines."""
    shutil.copytree(INPUTS / application.inputs, user.folder)
    prepared = user.run("sh", "-c", application.prepare, env=ENVIRONMENT)
    assert prepared.returncode == 0, prepared.stdout + prepared.stderr
    exported = [word for name in ENVIRONMENT for word in ("-x", name)]
    job = user.across_racks("openmpi4", application.ranks) + exported
    job += shlex.split(f"{application.options} {application.command}")
    _, bare = user.on_the_links(*job, env=ENVIRONMENT)
    for _ in range(2):
        done, placed = user.on_the_links(BIN / "sharedmap-mpirun", *job, env=ENVIRONMENT)
    lines = [line for line in done.stderr.splitlines() if line.startswith("sharedmap:")]
    return bare, placed, user.history()[-1], lines


def cells(bare, placed, run, lines):
    promised = {c["level"]: c["after"] / c["before"] - 1 for c in run["crossings"] if c["before"]}
    for level in ("node", "rack"):
        yield shift(bare[level], placed[level])
        yield percent(placed[level] / bare[level] - 1)
        yield (
            "unsure" if "unsure" in lines[0] else percent(promised[level]) if run["placed"] else ""
        )
    yield "yes" if run["placed"] else "no"
    yield f"{run['predicted_bytes'] / placed['node']:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the starts of the names to run (default: all)")
    parser.add_argument("--quick", action="store_true", help=f"only {' and '.join(QUICK)}")
    args = parser.parse_args()
    starts = tuple(name.lower() for name in args.names or (QUICK if args.quick else [""]))
    chosen = {name: a for name, a in APPLICATIONS.items() if name.lower().startswith(starts)}
    install({application.package for application in chosen.values()})
    print("Open MPI 4 on 4 hosts in 2 racks. Targets: no rise above 3%; the printed")
    print("change within 10 points of the measured one; 85% to 115% of the bytes predicted.\n")
    print(
        "| application | hosts, MB | measured | printed | racks, MB | measured | printed ", end=""
    )
    print("| placed | predicted |\n| --- |" + " ---: |" * 8)
    printed = []
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder:
        for number, (name, application) in enumerate(chosen.items()):
            user = User(bed, Path(folder, str(number)), Path(folder, "cache"))
            bare, placed, run, lines = compare(user, application)
            print(f"| {name} | {' | '.join(cells(bare, placed, run, lines))} |", flush=True)
            printed += [f"{name}:", *(f"    {line}" for line in lines)]
    print("\nWhat the last run of each printed:\n", *printed, sep="\n")


if __name__ == "__main__":
    main()
