"""What a later run of a job takes over from an earlier one, and what makes it decide again."""

import json
import os
import time

import pytest

from tests.launch.support import write_teams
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
