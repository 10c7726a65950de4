"""`--record-only`: jobs are never moved, and still note what placing would have saved."""

import pytest

from sharedmap_mpi.launch import watch
from sharedmap_mpi.launch.decision import Decision
from sharedmap_mpi.launch.request import Request
from sharedmap_mpi.profile import history
from sharedmap_mpi.reasons import because
from tests.cluster import BIN
from tests.launch.conftest import stand_in  # noqa: F401
from tests.scripts import wait_until


def test_the_estimate_is_what_placing_then_saves_on_the_links(user, halo):
    launch = [*user.across_racks("openmpi4", 8), "--map-by", "node"]
    job = [BIN / "sharedmap-mpirun", *launch, halo, "--shuffle", 1, "--steps", 8]
    done, watched = user.on_the_links(
        *job, env={"SHAREDMAP_RECORD_ONLY": 1, "SHAREDMAP_VERBOSE": 1}
    )
    assert "survey" not in done.stderr
    [run] = wait_until(lambda: [run for run in user.history() if run["predicted_saving"]])
    assert (run["placed"], run["reason"], run["hosts"]) == (False, "record-only", 4)
    assert run["reason_if_on"] == "first-run"
    assert run["predicted_saving"][0] <= run["predicted_saving"][1] > 0
    _, placed = user.on_the_links(*job)
    crossings = {crossing["level"]: crossing for crossing in run["crossings"]}
    for level in ("node", "rack"):
        assert crossings[level]["before"] == pytest.approx(watched[level], rel=0.1)
        assert crossings[level]["after"] == pytest.approx(placed[level], rel=0.1)
    assert placed["node"] < 0.9 * watched["node"]


def test_given_traffic_moves_nothing_and_needs_no_survey(stand_in, tmp_path):  # noqa: F811
    job = ["-np", "8", "--hostfile", "hosts", "./app"]
    (tmp_path / "site.toml").write_text("version = 1\nrecord_only = true\n")
    env = {"SHAREDMAP_SITE_SETTINGS": "site.toml"}
    done = stand_in("--strict", "--matrix", "app.mtx", *job, env=env)
    assert (done.status, done.argv, (tmp_path / "surveys").exists()) == (0, job, False)
    wait_until(lambda: "placing may save" in history.runs()[-1].why)
    placed = stand_in("--matrix", "app.mtx", *job, env={**env, "SHAREDMAP_RECORD_ONLY": "0"})
    assert placed.files


def test_a_slow_estimate_is_not_waited_for(monkeypatch, tmp_path):
    def slow(*_):
        wait_until((tmp_path / "go").exists)
        (tmp_path / "done").touch()

    monkeypatch.setattr(watch, "_estimate", slow)
    monkeypatch.setattr(watch, "_WAIT_SECONDS", 0.01)
    watched = Decision(Request(["mpirun"], {}, None), reason=because("record-only"))
    watch.note_possible_saving(watched, "run", 1, ())
    assert not (tmp_path / "done").exists()
    (tmp_path / "go").touch()
    wait_until((tmp_path / "done").exists)
