"""`sharedmap tune` and verdicts by the clock, on the fake cluster with slowed links."""

import json
import os
import re

import pytest

from sharedmap_mpi.processes import run_until
from tests.cluster import BIN
from tests.profile.jobs import LAUNCHER_OF

TUNE = BIN / "sharedmap", "tune", "--pairs", 3
ENDLESS = "halo:32768:1000000"
slow = pytest.mark.slow


def job(user, mpi, *phases):
    no_pause = ["--mca", "odls_base_sigkill_timeout", 0] * (mpi == "openmpi4")
    return *user.across_racks(mpi, 8), *no_pause, user.phases(mpi), *phases


def left_behind(user):
    return user.run("pgrep", "-f", f"{user.folder}/[p]hases").stdout


def test_tune_measures_a_gain_and_the_next_run_is_placed(user):
    # Bare, 12 of the 16 messages of a step cross the racks. Placed, 4 do.
    command = job(user, "openmpi4", "@in")
    (user.folder / "in").write_text(f"{ENDLESS}:3")
    with user.bed.slow_uplink("20mbit"):
        done = user.run(*TUNE, "--name", "a", "--seconds", 1, "--", *command)
    assert done.returncode == 0, done.stderr
    assert "will start the program about 7 times" in done.stderr.splitlines()[0]
    assert re.findall(r"of 6, (\w)", done.stderr) == list("bppbpb")
    assert int(re.search(r"(\d+)% less time \(", done.stdout)[1]) == pytest.approx(67, abs=12)
    assert not left_behind(user) and not list(user.folder.glob(".sharedmap*"))
    assert done.stdout.splitlines()[0] in user.run(BIN / "sharedmap", "history").stdout
    (user.folder / "in").write_text("halo:32768:5:3")
    assert "sharedmap: placed" in user.wrapper("--name", "a", *command).stderr
    assert user.history()[-1]["predicted_saving"][1] > 0.5


@slow
@pytest.mark.parametrize("mpi", ["openmpi5", "mpich", "intel"])
def test_ranks_that_ignore_sigterm_are_ended_under_each_launcher(user, mpi):
    stubborn = "sh", "-c", 'trap "" TERM; exec "$@"', "-", user.phases(mpi), f"{ENDLESS}:3"
    done = user.run(*TUNE, "--seconds", 4, "--json", "--", *user.across_racks(mpi, 8), *stubborn)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["reason"] in ("placed", "no-gain", "might-harm")
    assert not left_behind(user)


@slow
@pytest.mark.parametrize("signal", ["INT", "TERM", "KILL"])
def test_no_rank_outlives_a_tune_that_is_stopped(user, signal):
    script = f'set -m; "$@" & until [ -e up ]; do sleep 0.1; done; kill -{signal} $!; wait; sleep 3'
    command = job(user, "openmpi4", ">up", f"{ENDLESS}:3")
    done = user.run("bash", "-c", script, "-", *TUNE, "--seconds", 60, "--", *command)
    assert "Traceback" not in done.stderr and not left_behind(user)


@slow
def test_a_rank_of_a_trial_ends_itself_if_nothing_else_does(user):
    limited = *user.across_racks("openmpi4", 8), "-x", "SHAREDMAP_TRIAL_MS=500"
    done = user.profile(*limited, user.phases("openmpi4"), "halo:8:1:1", "pause:100000:1")
    assert done.returncode == 137


@slow
def test_each_trial_reads_the_redirected_input_and_record_only_is_pointed_out(user):
    (user.folder / "in").write_text(f"{ENDLESS}:3")
    reading = "sh", "-c", 'if read -r line; then echo $line >>seen; fi; exec "$@"', "-"
    command = *user.across_racks("openmpi4", 8), *reading, user.phases("openmpi4"), "@in"
    (user.folder / "text").write_text("first\nsecond\n")
    tune = *TUNE, "--record", "--name", "a", "--seconds", 2, "--", *command
    done = user.run("sh", "-c", '"$@" <text', "-", *tune, env={"SHAREDMAP_RECORD_ONLY": 1})
    assert (user.folder / "seen").read_text() == "first\n" * 7, done.stderr
    assert "will not place it: the job is only to be recorded" in done.stdout


@slow
def test_with_nothing_to_gain_no_trials_are_timed(user):
    done = user.run(*TUNE, "--seconds", 1, "--", *job(user, "openmpi4", f"{ENDLESS}:1"))
    assert (done.returncode, done.stdout[:21]) == (0, "No trials were timed:")


@slow
@pytest.mark.parametrize(
    "phases, message",
    [
        ("@missing", "the job failed with status 139. Its output ended with:"),
        ("halo:8:1:3 pause:9000:1", "too few MPI calls to be timed. Raise --seconds."),
        ("pause:10:1", "no rank sent a message"),
    ],
)
def test_a_job_that_cannot_be_timed(user, phases, message):
    done = user.run(*TUNE, "--seconds", 1, "--", *job(user, "openmpi4", *phases.split()))
    assert done.returncode == 1 and message in done.stderr


@slow
def test_links_that_slow_down_after_the_recording_stop_no_placing(user):
    command = job(user, "openmpi4", "halo:32768:100:3")
    with user.bed.slow_uplink("200mbit"):
        user.wrapper(*command)
    with user.bed.slow_uplink("20mbit"):
        said = "".join(user.wrapper(*command).stderr for _ in range(5))
    assert "will not be placed" not in said
    reasons = [run["reason"] for run in user.history()]
    assert reasons == ["first-run", *["placed"] * 3, "speed-check", "placed"]


@slow
def test_a_job_whose_messages_double_is_told_shares(user):
    for size in (20000, 40000, 80000):
        done = user.wrapper("--name", "a", *job(user, "openmpi4", f"halo:{size}:20:3"))
    assert "traffic between nodes falls by 50%" in done.stderr and "MB" not in done.stderr
    last = user.history()[-1]
    assert last["predicted_bytes"] == pytest.approx(8 * 20 * 80000, rel=0.1)
    assert "the work differed: 4 times" in user.run(BIN / "sharedmap", "history").stdout


@slow
def test_a_short_job_is_placed_again_once_a_run_is_long(user):
    for pause in (0, 0, 6000, 0):
        command = job(user, "openmpi4", "halo:32768:5:3", f"pause:{pause}:1")
        done = user.wrapper("--name", "a", *command, env={"SHAREDMAP_MIN_RUN_TIME": 6})
        assert done.returncode == 0
    runs = user.history()
    assert [run["reason"] for run in runs] == ["first-run", "too-short", "too-short", "placed"]
    assert runs[2]["seconds"] > 6 and runs[2]["running_seconds"] is None


@pytest.mark.parametrize(
    "words, message",
    [
        ("--seconds nan -- {} -n 2 true", "--seconds must be from"),
        ("--pairs 2 -- {} -n 2 true", "--pairs must be 3 or more"),
        ("-- {}", "name the job to tune"),
        ("-- {} -n 2 ./missing", "./missing is missing"),
    ],
)
def test_bad_usage_starts_nothing(sharedmap, cache_home, words, message):
    done = sharedmap("tune", *words.format(LAUNCHER_OF["openmpi4"]).split())
    assert done.returncode == 2 and message in done.stderr and "will start" not in done.stderr


def test_a_process_that_left_its_launcher_is_ended_too(tmp_path):
    note = tmp_path / "pid"
    script = (
        f"setsid sh -c 'trap \"\" TERM; echo $$ >{note}.new; mv {note}.new {note}; sleep 60' & wait"
    )
    with (tmp_path / "log").open("wb") as log:
        assert run_until(["/bin/sh", "-c", script], os.environ, note.exists, log, False) is None
    assert not os.path.exists(f"/proc/{int(note.read_text())}")
