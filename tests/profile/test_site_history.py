"""The summaries that runs leave for a site, and `sharedmap history --site`."""

import json
import os
import shutil
from dataclasses import asdict
from itertools import count

import pytest

from sharedmap_mpi.cli.main import main
from sharedmap_mpi.profile import history
from sharedmap_mpi.profile.history import PastRun
from tests.cluster import ROOT

NAMES = count()


def store(folder, application="lmp", **fields):
    """Write the summary of an hour's run on 10 hosts."""
    usual = {"version": 2, "placed": False, "reason": "record-only", "hosts": 10, "seconds": 3600}
    usual |= {"application": application, "started": "2026-03-01T10:00:00+0000"}
    path = folder / f"{next(NAMES):020}-a1b2c3.json"
    path.write_text(json.dumps(usual | fields))
    return path


def store_a_week(folder):
    store(folder, predicted_saving=[0.1, 0.3])
    store(folder, predicted_saving=[0.0, 0.2], hosts=20, started="2026-03-07T10:00:00+0000")
    placed = {"placed": True, "reason": "placed"}
    store(folder, "wrf", **placed, seconds=3960, delay=360, predicted_saving=[0.2, 0.5])
    store(folder, "wrf", **placed, saved=0.2, predicted_saving=[0.2, 0.5])
    store(folder, "cp2k", reason="already-placed", hosts=None, seconds=None)


@pytest.fixture
def site(tmp_path, capsys):
    def add_up(*folders):
        assert main(["history", "--json", "--site", *map(str, folders or [tmp_path])]) == 0
        return json.loads(capsys.readouterr().out)

    return add_up


def test_node_hours_are_added_up_by_application(tmp_path, site):
    store_a_week(tmp_path)
    found = site()
    lmp, wrf, cp2k = found["applications"]
    assert (lmp["node_hours"], lmp["would_save"], lmp["saved"]) == (30, [1, 7], None)
    # 10 node-hours placed are 12.5 to 20 bare, and our delay took 1.
    assert (wrf["node_hours"], wrf["saved_by_model"], wrf["saved"]) == (21, [1.5, 9], 2.5)
    assert (cp2k["runs"], cp2k["untimed_runs"], cp2k["would_save"]) == (1, 1, None)
    reasons = [(one["reason"], one["runs"]) for one in found["total"]["reasons"]]
    assert reasons == [("record-only", 2), ("already-placed", 1)]
    assert (found["first_day"], found["last_day"]) == ("2026-03-01", "2026-03-07")


def test_the_text_has_the_same_figures(tmp_path, capsys):
    store_a_week(tmp_path)
    store(tmp_path, "a\x1b[2J\nb\udce9", hosts=1)
    main(["history", "--site", str(tmp_path)])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "lmp 1 2 0 30.0 1.00 to 7.00 - - record-only" in lines
    assert "wrf 1 2 2 21.0 - 1.50 to 9.00 2.50 -" in lines
    assert "a\\x1b[2J\\nb\\udce9 1 1 0 1.00 - - - record-only" in lines


def test_the_clock_judges_summaries_as_it_judges_a_users_own_runs(tmp_path, site):
    work = {"key": "ab12", "mpi_bytes": 1000, "mpi_calls": 10, "delay": 0}
    for rate in (100, 101, 99):
        store(tmp_path, **work, call_rate=rate, running_seconds=3600)
        half = {"seconds": 1800, "running_seconds": 1800}
        store(tmp_path, **work, **half, call_rate=2 * rate, placed=True, reason="placed")
    assert site()["total"]["saved"] == pytest.approx(15)


def test_odd_files_are_skipped_and_counted(tmp_path, site):
    good = store(tmp_path)
    wrong = [{"seconds": v} for v in (-1, "1", float("nan"), 1e300, True)]
    wrong += [{"hosts": 0}, {"placed": None}, {"application": 7}, {"reason": "<b>"}, {"saved": 1}]
    wrong += [{"predicted_saving": v} for v in ([0.5], [0.5, 0.1], [0, 1], "ab")]
    for fields in [*wrong, {"version": 3}]:
        store(tmp_path, **fields)
    texts = ["", "[]", "null", good.read_text()[:-5], "[" * 60_000, " " * 70_000 + "{}", "\0\xff"]
    for number, text in enumerate(texts):
        (tmp_path / f"text{number}.json").write_text(text)
    os.mkfifo(tmp_path / "pipe.json")
    (tmp_path / "folder.json").mkdir()
    (tmp_path / "link.json").symlink_to(good)
    found = site()
    assert (found["total"]["runs"], found["total"]["node_hours"]) == (1, 10)
    assert found["skipped_by_cause"] == {
        "with impossible values": len(wrong),
        "damaged": len(texts),
        "of another kind": 3,
        "of a newer version": 1,
    }


def test_users_caches_of_each_release_are_read_and_no_run_counts_twice(tmp_path, site):
    for version in (1, 2):
        stored = ROOT / f"tests/profile/stored/history-v{version}"
        shutil.copytree(stored, home := tmp_path / f"{version}/.cache/sharedmap/history")
        found = site(tmp_path / str(version), home.parent, stored)
        assert (found["total"]["runs"], found["skipped"]) == (2, 0)
        assert [one["application"] for one in found["applications"]] == ["app"]
    shutil.rmtree(tmp_path / "1")
    assert site(tmp_path)["total"]["runs"] == 2


def test_a_watched_run_counts_under_what_would_keep_it_from_being_placed(tmp_path, site):
    for code in ("placed", "no-gain", "no-gain"):
        store(tmp_path, reason_if_on=code)
    reasons = [(one["reason"], one["runs"]) for one in site()["total"]["reasons"]]
    assert reasons == [("no-gain", 2), ("record-only", 1)]


def test_a_summary_has_no_argument_or_path_and_only_its_owner_can_write_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SHAREDMAP_SITE_HISTORY", str(tmp_path))
    (other := tmp_path / "other").write_text("kept")
    (path := tmp_path / "1-a.json").symlink_to(other)
    run = PastRun("/secret/app secret", False, "secret", application="app", hosts=2, seconds=1.5)
    mask = os.umask(0)
    history.save("1-a", run)
    os.umask(mask)
    history.remove("1-a")
    summary = json.loads(path.read_text())
    assert "secret" not in path.read_text() and other.read_text() == "kept"
    assert summary.items() >= {"application": "app", "hosts": 2, "seconds": 1.5}.items()
    assert summary.keys() <= {"version", *asdict(run)}
    assert path.stat().st_mode & 0o777 == 0o644


def test_a_missing_site_folder_costs_no_run_and_doctor_names_it(tmp_path, monkeypatch):
    from sharedmap_mpi.doctor import settings_checks
    from sharedmap_mpi.settings import read_settings

    monkeypatch.setenv("SHAREDMAP_SITE_HISTORY", str(folder := tmp_path / "site"))
    history.save("2-a", PastRun("app", False, ""))
    assert history.load("2-a")
    history.remove("2-a")
    assert "install -d" in settings_checks(read_settings(), [])[-1].fix
    folder.mkdir()
    folder.chmod(0o777)
    assert "chmod +t" in settings_checks(read_settings(), [])[-1].fix
    folder.chmod(0o1733)
    assert settings_checks(read_settings(), [])[-1].fix is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--site /nowhere", "/nowhere: cannot read this folder"),
        ("--site", "site_history is not set"),
        ("--report page.html", "--report needs --site"),
    ],
)
def test_bad_usage(capsys, words, message):
    assert main(["history", *words.split()]) == 2
    assert message in capsys.readouterr().err
