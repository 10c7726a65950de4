"""A file system that hangs costs a job a few seconds, and never its run or its status."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.launch.support import write_teams
from tests.made_up import one_core_each, probe_output
from tests.scripts import write_script

QUICK = (
    "from sharedmap_mpi.launch import hangs; hangs.LIMIT_SECONDS = 0.5; "
    "from sharedmap_mpi.cli.mpirun import main; main()"
)
LAUNCHER = """case $* in
    --version) echo 'mpirun (Open MPI) 4.1.6';;
    *sharedmap-slot*) sleep "${SURVEY_SECONDS:-0}"; cat answers;;
    *) echo "$1 " >> ran; grep '^Sig[BI]' /proc/self/status; exit 7;;
esac"""


@pytest.fixture(scope="module")
def hanging(tmp_path_factory):
    library = tmp_path_factory.mktemp("hanging") / "hanging.so"
    source = Path(__file__).with_name("hanging.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


@pytest.fixture
def run(tmp_path, hanging):
    (tmp_path / "answers").write_text(probe_output(one_core_each({"ash": 4, "elm": 4})))
    write_teams(tmp_path / "app.mtx", [4, 4])
    launcher = write_script(tmp_path / "mpirun", LAUNCHER)

    def run(where, *flags, **variables):
        folders = {f"XDG_{kind}_HOME": f"{tmp_path}/{kind}" for kind in ("CACHE", "CONFIG")}
        env = {**os.environ, **folders, "LD_PRELOAD": hanging, "HANGS_AT": where, **variables}
        job = [*flags, "--matrix", "app.mtx", launcher, "-n", "8", "true"]
        done = subprocess.run(
            [sys.executable, "-c", QUICK, *job],
            cwd=tmp_path,
            env=env,
            input="",
            capture_output=True,
            text=True,
            timeout=60,
        )
        ran = tmp_path / "ran"
        return done, ran.read_text().split() if ran.exists() else []

    return run


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("/CACHE/", "CACHE/sharedmap has not answered"),
        ("/CONFIG/", "settings.toml has not answered"),
        ("/history/", "has kept sharedmap waiting"),  # which the first check does not meet
    ],
)
def test_the_job_runs_once_as_it_is(run, tmp_path, where, message):
    done, ran = run(where)
    assert (done.returncode, ran) == (7, ["-n"])
    assert message in done.stderr
    assert (
        done.stdout == subprocess.run("./mpirun", cwd=tmp_path, capture_output=True).stdout.decode()
    )


def test_strict_stops_it(run):
    done, ran = run("/history/", "--strict")
    assert (done.returncode, ran) == (2, [])


def test_a_hang_after_the_job_keeps_its_status(run):
    done, ran = run("/history/", HANGS_AFTER="ran")
    assert (done.returncode, ran) == (7, ["--rankfile"])
    assert "this run is not stored" in done.stderr


def test_a_slow_survey_is_no_hang(run):
    assert run("nowhere", SURVEY_SECONDS="1.5")[1] == ["--rankfile"]
