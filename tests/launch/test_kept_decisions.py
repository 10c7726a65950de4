"""What a later run of a job takes over from an earlier one, and what makes it decide again."""

import json
import os
import re
import subprocess
import time

import pytest

from tests.cluster import LAUNCHERS, ROOT
from tests.launch.support import WRAPPER, write_teams
from tests.made_up import one_core_each, probe_output

JOB = ["mpirun", "-n", "8", "--hostfile", "hosts", "./app"]
IN_ORDER = "".join(f"{rank} {rank + 1} 9\n" for rank in (0, 1, 2, 4, 5, 6))
IMPORTS = {"PYTHONPROFILEIMPORTTIME": "1"}


def said(errors):
    return [line for line in errors.splitlines() if line.startswith("sharedmap:")]


@pytest.fixture
def run(stand_in, tmp_path):
    """Runs a job, and tells whether it was surveyed and whether numpy was loaded."""
    (tmp_path / "in-order").write_text(IN_ORDER)

    def run(matrix, *flags, job=JOB, **variables):
        (surveys := tmp_path / "surveys").unlink(missing_ok=True)
        env = {"XDG_CACHE_HOME": str(tmp_path / "cache"), **IMPORTS, **variables}
        done = stand_in("--matrix", matrix, *flags, *job, env=env)
        done.work = surveys.exists(), " numpy\n" in done.err
        return done

    return run


def test_a_job_that_gained_nothing_is_not_surveyed_again(run, tmp_path):
    first, again = run("in-order"), run("in-order", job=[*JOB, "another argument"])
    assert (first.work, again.work) == ((True, True), (False, False))
    assert said(again.err) == said(first.err)
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("cache/*/history/*")]
    assert [(run["reason"], run["hosts"]) for run in runs] == [("no-gain", 2)] * 2

    assert run("in-order", "--seed=1").work[0]
    assert run("in-order", OMPI_MCA_rmaps_base_mapping_policy="node").work[0]
    (tmp_path / "hosts").write_text("elm slots=4\nash slots=4\n")
    assert run("in-order").work[0]
    write_teams(tmp_path / "in-order", [4, 4])
    assert "placed by" in run("in-order").err


def test_it_holds_for_the_next_slurm_job_on_those_hosts_for_a_week(run, tmp_path):
    def surveyed(job, hosts):
        return run("in-order", SLURM_JOB_ID=job, SLURM_JOB_NODELIST=hosts).work[0]

    assert [surveyed("1", "ash,elm"), surveyed("2", "ash,elm")] == [True, False]
    assert surveyed("3", "ash,oak")
    for path in tmp_path.glob("cache/*/decisions/*"):
        os.utime(path, (time.time() - 8 * 86400,) * 2)
    assert surveyed("4", "ash,elm")


def test_a_placement_serves_only_the_same_command_on_the_same_slots(run, tmp_path):
    first, again = run("app.mtx"), run("app.mtx")
    assert (first.work, again.work) == ((True, True), (True, False))
    assert (again.files, said(again.err)) == (first.files, said(first.err))

    (kept,) = tmp_path.glob("cache/*/decisions/*")
    kept.write_text(kept.read_text().replace('"slot_of_rank": [0', '"slot_of_rank": [1'))
    assert run("app.mtx").files == first.files
    (tmp_path / "answers").write_text(probe_output(one_core_each({"ash": 5, "elm": 3}), "1x5"))
    assert run("app.mtx").files[0].count("=ash") == 5
    assert run("app.mtx", MASTER_ADDR="ash").work[1]


def test_an_equal_allocation_maps_nothing_unless_something_else_differs(run, tmp_path):
    def on(hosts, *flags, count=4):
        (tmp_path / "hosts").write_text("".join(f"{host} slots=5\n" for host in hosts))
        slots = one_core_each(dict(zip(hosts, (count, 8 - count), strict=True)))
        (tmp_path / "answers").write_text(probe_output(slots, "1x5"))
        done = run("app.mtx", "--verbose", *flags)
        return "reusing the placement" in done.err, done.files[0]

    (tmp_path / "memory").write_text("100\n" * 2 + "1\n" * 6)
    reused, first = on(["ash", "elm"])
    assert not reused
    assert on(["oak", "yew"]) == (True, first.replace("ash", "oak").replace("elm", "yew"))
    for flags in (["--objective=cost"], ["--memory=memory"]):
        assert not on(["oak", "yew"], *flags)[0]
    assert not on(["oak", "yew"], count=5)[0]


def test_later_runs_of_a_recorded_job(cluster, tmp_path):
    subprocess.run(["mpicc.openmpi", "-o", tmp_path / "halo", ROOT / "examples/halo.c"], check=True)

    def last_run(hosts, *arguments):
        job = [WRAPPER, "--verbose", LAUNCHERS["openmpi4"], "-n", 8, "--bind-to", "none"]
        env = {"XDG_CACHE_HOME": tmp_path / "cache", **IMPORTS}
        for named in hosts:
            done = cluster.run(*job, "-H", named, "./halo", *arguments, cwd=tmp_path, env=env)
            assert done.returncode == 0
        return done.stderr

    errors = last_run(["n0:4,n1:4"] * 2 + ["n2:4,n3:4"], "--shuffle", "1")
    assert "reusing the placement" in errors
    assert "placed by the traffic recorded" in errors
    errors = last_run(["n0:8"] * 2, "--shuffle", "1")
    assert "nothing to gain" in errors
    assert not re.search(r"surveying| numpy\n", errors)
    last = json.loads(max(tmp_path.glob("cache/*/history/*")).read_text())
    assert (last["reason"], last["status"], last["ranks"]) == ("no-gain", 0, 8)
