"""Launchers that resemble others in name or options."""

import os
import subprocess

import pytest

from sharedmap_mpi.launch.detect import identify
from tests.cluster import MPI_HOMES
from tests.launch.support import WRAPPER, place_against_bare


def write_program(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize(
    "line",
    ["ibrun -n 4 -o 0 task_affinity", "jsrun -n 2 -a 2 -g 1", "lrun -N2 -T2", "prun -n 4"],
)
def test_passed_through_once_and_unchanged(tmp_path, line):
    name, *options = line.split()
    write_program(tmp_path / name, 'echo "$SHAREDMAP_ACTIVE $*" >>calls; exit 7')
    done = subprocess.run(
        [WRAPPER, "--grid", "2x2", name, *options, "./app"],
        cwd=tmp_path,
        env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert (tmp_path / "calls").read_text().split() == ["1", *options, "./app"]
    assert (done.returncode, done.stderr.count("\n")) == (7, 1)
    assert "not placed" in done.stderr and name in done.stderr


@pytest.mark.parametrize(
    ("name", "answer", "launcher"),
    [
        ("mpiexec", "mpiexec version 1.8.0 revision 1a2b built May 1 2025", "pals"),
        ("mpirun", "mpiexec version 1.2.12", "pals"),
        ("mpiexec", "mpiexec (OpenRTE) 4.1.4", "openmpi4"),
        ("mpirun", "mpirun (Open MPI) 5.0.11", "openmpi5"),
        ("prterun", "mpirun (Open MPI) 5.0.11", "prterun"),
        ("launch", "prterun (PRRTE) 3.0.14", "prterun"),
        ("aprun", "mpiexec version 1.8.0", "aprun"),
        ("flux", "commands:    0.88.0\nlibflux-core:  0.88.0", "flux"),
    ],
)
def test_none_is_taken_for_another(tmp_path, name, answer, launcher):
    assert identify(write_program(tmp_path / name, f"echo '{answer}'")).name == launcher


def test_prterun(bed, neighbours, tmp_path):
    home = MPI_HOMES / "openmpi"
    env = dict.fromkeys(("PRTE_PREFIX", "PMIX_PREFIX", "OPAL_PREFIX"), home)
    env |= {"PRTE_ALLOW_RUN_AS_ROOT": 1, "PRTE_ALLOW_RUN_AS_ROOT_CONFIRM": 1}
    options = ["--host", "n0:2,n1:2", "--map-by", "package", "--bind-to", "core"]
    command = [home / "bin/prterun", *options, neighbours / "openmpi5"]
    place_against_bare(bed, [], command, tmp_path, env=env)
