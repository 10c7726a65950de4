"""The history of runs, and the notes by which a killed wrapper's recording is found."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from sharedmap_mpi.profile import history
from sharedmap_mpi.profile.cache.match import JobIdentity
from sharedmap_mpi.profile.cache.pending import Pending, orphans
from sharedmap_mpi.profile.history import PastRun

pytestmark = pytest.mark.usefixtures("cache_home")
BARE = PastRun("./app", False, "first run", "ab12", "2030-01-02T03:04:05+0000", 16, 0, 12.5, 0.4)


def keep(*runs):
    for run in runs:
        history.save(history.new_name(), run)


def test_runs_are_listed_oldest_first_and_by_job(sharedmap, cache_home):
    placed = replace(BARE, placed=True, why="by its traffic", status=3, measured_bytes=25 * 10**5)
    keep(BARE, PastRun("other\x1b[2J", False, "nothing to gain"), placed)
    (cache_home / "sharedmap/history/1-damaged.json").write_text('{"version": 1, "prog')
    runs = json.loads(sharedmap("history", "ab", "--json").stdout)["runs"]
    assert [run["placed"] for run in runs] == [False, True]
    table = [" ".join(line.split()) for line in sharedmap("history").stdout.splitlines()]
    assert table[0] == "other\\x1b[2J"
    assert table[4:8] == [
        "ab12, 16 ranks, ./app",
        "STARTED PLACED PREDICTED MEASURED WALL TIME IN MPI SPEED WHY",
        "2030-01-02 03:04 no - - 12.5 s 40% - first run",
        "2030-01-02 03:04 yes - 2.5 MB 12.5 s 40% - by its traffic; exit status 3",
    ]
    assert sharedmap("history", "cd34").returncode == 2


def test_runs_are_grouped_by_family_and_those_of_an_older_release_join_it(sharedmap):
    old = [replace(BARE, program=f"./app {n}", key=f"0123456789{n}") for n in (0, 1)]
    new = [replace(BARE, program="./app 2", key="ffe1", family="ffe", build="0123456789")] * 2
    new.append(replace(BARE, program="./app 2", key=None))  # refused before the look-up
    keep(*old, replace(BARE, program="./other", family="abc"), *new)
    lines = sharedmap("history").stdout.splitlines()[:-1]
    assert [line for line in lines if "ranks" in line] == [
        "abc, 16 ranks, ./other",
        "ffe, 16 ranks, ./app 0",
        "  then 16 ranks, ./app 1",
        "  then 16 ranks, ./app 2",
    ]
    runs = json.loads(sharedmap("history", "ffe", "--json").stdout)["runs"]
    assert [run["family"] for run in runs] == ["ffe"] * 5


@pytest.mark.parametrize(("version", "reasons"), [(1, "unknown placed"), (2, "first-run placed")])
def test_the_stored_history_of_every_version_opens_whole(sharedmap, cache_home, version, reasons):
    stored = Path(__file__).with_name("stored") / f"history-v{version}"
    shutil.copytree(stored, cache_home / "sharedmap/history")
    runs = json.loads(sharedmap("history", "--json").stdout)["runs"]
    assert [run["reason"] for run in runs] == reasons.split()
    for run, path in zip(runs, sorted(stored.iterdir()), strict=True):
        assert json.loads(path.read_text()).items() <= {**run, "version": version}.items()


def test_the_oldest_runs_make_room(monkeypatch):
    monkeypatch.setattr(history, "MAX_RUNS", 3)
    keep(*(replace(BARE, status=status) for status in range(5)))
    assert [run.status for run in history.runs()] == [2, 3, 4]


@pytest.mark.parametrize("host, stays", [(Pending.host, False), ("another", True)])
def test_a_recording_is_given_out_once_and_only_when_its_wrapper_is_gone(tmp_path, host, stays):
    folder = tmp_path / ".sharedmap-x"
    folder.mkdir()
    pending = Pending(
        "1", JobIdentity("ab", "./app", None, []), str(folder), "", False, False, host
    )
    with pending.write():
        assert list(orphans(pending.job)) == []
    jobs = [replace(pending.job, program=program) for program in ("cd", "ab", "ab")]
    assert [[found.run for found in orphans(job)] for job in jobs] == [[], ["1"], []]
    assert folder.exists() == stays  # where the job may still be running
