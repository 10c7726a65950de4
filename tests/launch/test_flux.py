"""`flux run`. Where Flux is installed, a real instance runs a broker on each host of the bed."""

import json
import os
import shlex
import shutil
import subprocess
import time

import numpy as np
import pytest

from sharedmap_mpi import Machine, Placement, Traffic
from sharedmap_mpi.errors import NotPlaced, refuse
from sharedmap_mpi.launchers.flux import Flux
from sharedmap_mpi.launchers.launcher import Plan
from sharedmap_mpi.launchers.offline import files_and_command
from tests.cluster import BIN
from tests.launch.support import WRAPPER, place_against_bare, ranks_by, slots_in, write_teams

_ON_ITS_HOST = """#!/bin/sh
exec nsenter -t "$(cat "$BED_RUN/hosts/n$PMI_RANK")" -n -u -m -i -w"$PWD" "$@"
"""
INSIDE = {"FLUX_URI": "local:///none"}


@pytest.fixture(scope="module")
def flux(request, tmp_path_factory):
    """The bed, and the variables of a job script in the instance."""
    if not shutil.which("flux"):
        pytest.skip("needs flux-core on PATH, which Debian does not package")
    bed, folder = request.getfixturevalue("bed"), tmp_path_factory.mktemp("flux")
    uri, wrap = folder / "uri", folder / "on-its-host"
    wrap.write_text(_ON_ITS_HOST)
    wrap.chmod(0o755)
    assert bed.run("lstopo-no-graphics", folder / "node.xml").returncode == 0
    options = ["--test-size=4", "--test-pmi-clique=none", "--conf=resource.norestrict=true"]
    script = 'echo "$FLUX_URI" >new; mv new uri; while [ -e uri ]; do sleep 0.2; done'
    env = {"FLUX_HWLOC_XMLFILE": folder / "node.xml", "FLUX_IPADDR_INTERFACE": "eth0"}
    start = ["timeout", 900, "flux", "start", *options, f"--wrap={wrap}", "sh", "-c", script]
    with subprocess.Popen(bed.command(*start, env=env), env=bed.environment, cwd=folder) as brokers:
        while not uri.exists():
            assert brokers.poll() is None
            time.sleep(0.1)
        yield bed, {"FLUX_URI": uri.read_text().strip()}
        uri.unlink()


@pytest.mark.parametrize(
    ("options", "library"),
    [
        ("-N4 -n8 -c2 -o cpu-affinity=per-task", "mpich"),
        ("-N2 --tasks-per-node=3 --taskmap=cyclic", "openmpi4"),
        ("-n8 -c4 --env=-HOME", "mpich"),
        ("-N3 -n7 -x", "mpich"),
    ],
)
def test_a_placed_job_keeps_its_slots(flux, neighbours, tmp_path, options, library):
    bed, env = flux
    command = ["flux", "run", *options.split(), neighbours / library, ":"]
    place_against_bare(bed, [], command, tmp_path, env=env)


def test_a_shim_places_and_leaves_no_trace(flux, tmp_path, sharedmap):
    bed, env = flux
    teams = write_teams(tmp_path / "app.mtx", [2, 2, 2, 2])
    assert sharedmap("shims", ".").returncode == 0
    env = {
        **env,
        "PATH": f"{tmp_path}/bin:{BIN}:{os.environ['PATH']}",
        "SHAREDMAP_MATRIX": "app.mtx",
    }
    script = "echo $FLUX_TASK_RANK $(hostname) $(cat); exit 3"
    line = [
        "flux",
        "run",
        "-N4",
        "-n8",
        "-o",
        "output.mode=append",
        "--output=out",
        "sh",
        "-c",
        script,
    ]
    done = bed.run(*line, env=env, cwd=tmp_path, input="word\n")
    rows = sorted(map(str.split, (tmp_path / "out").read_text().splitlines()))
    assert (done.returncode, [row[2] for row in rows]) == (3, ["word"] * 8)
    assert ranks_by(row[1] for row in rows) == teams
    names = bed.run("flux", "jobs", "-a", "-n", "-c2", "-o", "{name}", env=env)
    assert (names.stdout.split(), names.stderr) == (["sh", "sharedmap"], "")


def test_verify(flux, tmp_path):
    bed, env = flux
    write_teams(tmp_path / "app.mtx", [2, 2, 2, 2])
    words = ["verify", "--launcher", "flux", "-N4", "-n8", "--matrix", "app.mtx", "--json"]
    done = bed.run(BIN / "sharedmap", *words, env=env, cwd=tmp_path)
    assert json.loads(done.stdout) == {"launcher": "flux", "ranks": 8, "misplaced": []}


def test_a_job_of_no_fixed_shape_runs_as_it_is(flux, tmp_path):
    bed, env = flux
    done = bed.run(WRAPPER, "--grid", "2x5", "flux", "run", "-n10", "hostname", env=env)
    assert (done.returncode, len(done.stdout.split())) == (0, 10)
    assert "give -N" in done.stderr


def test_the_command_that_rankfile_prints(flux, neighbours, tmp_path):
    bed, env = flux
    teams = write_teams(tmp_path / "app.mtx", [2, 2, 2, 2])
    words = ["rankfile", "--host", "n[0-3]:2", "--matrix", "app.mtx", "--launcher", "flux"]
    printed = bed.run(BIN / "sharedmap", *words, "-o", "map", "--json", cwd=tmp_path)
    *command, _ = json.loads(printed.stdout)["command"]
    done = bed.run(*command, neighbours / "mpich", env=env, cwd=tmp_path)
    assert ranks_by(slot.host for slot in slots_in(done.stdout)) == teams


def test_a_map_too_long_for_an_argument_goes_into_a_file(tmp_path):
    (tmp_path / "hosts").write_text("n[0-199] slots=100\n")
    machine = Machine.from_hostfile(tmp_path / "hosts", node="1x100")
    pe = np.random.default_rng(1).permutation(20_000)
    plan = Plan(Placement(Traffic.grid([20_000]), machine, pe, np.arange(20_000)))
    files, command = files_and_command(Flux("flux"), plan, str(tmp_path / "map"))
    assert f"--taskmap=hostfile:{tmp_path}/map.hosts" in command
    assert files[f"{tmp_path}/map.hosts"].split() == [f"n{slot // 100}" for slot in pe]
    assert len(shlex.join(command)) < 1000


@pytest.mark.parametrize(
    ("line", "version", "environment", "reason"),
    [
        ("-N2 --taskmap=hostfile:mine", "", INSIDE, "already fixes"),
        ("-N2 --taskmap manual:[[0,2,1,1]]", "", INSIDE, "already fixes"),
        ("-N2 -otaskmap.scheme=cyclic", "", INSIDE, "already fixes"),
        ("-N2 -S shell.options.taskmap.scheme=cyclic", "", INSIDE, "already fixes"),
        ("-N2 --dependency=afterok:f1", "", INSIDE, "cannot be combined"),
        ("-N2", "", {**INSIDE, "MPICH_RANK_REORDER_METHOD": "3"}, "already fixes"),
        ("-N2 -S dw=directives", "", INSIDE, "cannot be combined"),
        ("-N2", "0.58.0-12-gabc", INSIDE, "older than"),
        ("-N2", "", {}, "outside an allocation"),
    ],
)
def test_commands_that_are_not_placed(line, version, environment, reason):
    launcher = Flux("flux", version)
    with pytest.raises(NotPlaced, match=reason):
        command = launcher.parse(["run", *line.split(), "./app"], environment)
        refuse(next(filter(None, launcher.command_rules(command)), None))


def test_other_subcommands_are_left_alone():
    with pytest.raises(NotPlaced, match="starts no job"):
        Flux("flux").parse(["batch", "-N2", "job.sh"], INSIDE)


def test_a_survey_does_nothing_twice():
    twice = "-l --output=o --input i --flags=waitable -ostage-in -o output.mode=append -t1h -vv"
    command = Flux("flux").parse(f"run -xN2 {twice} -o mpibind=off ./app : -n".split(), INSIDE)
    assert command.sections[0].program == ("./app", ":", "-n")
    ours = "--job-name=sharedmap --time-limit=60s"
    assert (
        " ".join(command.with_program(["probe"]).argv)
        == f"flux run {ours} -x -N2 -o mpibind=off probe"
    )
