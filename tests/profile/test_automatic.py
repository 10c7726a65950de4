"""The wrapper records a first run and places the later ones."""

import os
import shutil

import pytest

from sharedmap_mpi.profile import cache
from tests.cluster import BIN, ROOT
from tests.profile.jobs import (
    C_COMPILERS,
    build,
    launcher,
    on_the_wire,
    predicted_uplink_bytes,
)

TWO = launcher("openmpi4", 2, ("n0", "n1"))
RECORDING = "sharedmap: recording this run's traffic, so that later runs can be placed.\n"


def test_the_second_run_of_a_shuffled_halo_spares_the_uplink(user, halo):
    command = ("mpirun.openmpi", "-np", 32, "--hostfile", user.bed.hostfile, halo, "--shuffle", 1)
    with user.bed.slow_uplink("1gbit"):
        first, before = on_the_wire(user, *command)
        second, after = on_the_wire(user, *command)
    assert first.stderr == RECORDING
    assert second.stdout.startswith("20 steps on 32 ranks") and "recording" not in second.stderr
    assert after <= 0.4 * before
    (entry,) = user.entries()
    assert predicted_uplink_bytes(user, entry) == pytest.approx((before, after), rel=0.1)
    assert os.listdir(user.folder) == []


def test_a_profile_serves_other_hosts_under_mpich(user):
    build(C_COMPILERS["mpich"], ROOT / "examples/halo.c", user.folder / "halo")
    program = ("./halo", "--shuffle", 1, "--steps", 2, "--bytes", 1 << 20)
    assert user.wrapper(*launcher("mpich", 6), *program).stderr == RECORDING
    _, crossed = on_the_wire(user, *launcher("mpich", 6, ("n0", "n2")), *program)
    # The best cut of a 3 x 2 torus parts 6 of its 12 links, each used both ways in both steps.
    assert crossed == pytest.approx(6 * 2 * 2 << 20, rel=0.1)


def test_under_srun(user):
    user.bed.start_slurm()
    build(C_COMPILERS["mpich"], ROOT / "examples/halo.c", user.folder / "halo")
    job = ("srun", "--mpi=pmi2", "-n", 6, "./halo", "--shuffle", 1, "--steps", 1)
    twice = ("sh", "-c", '"$@" && "$@"', "-", BIN / "sharedmap-mpirun", *job)
    done = user.run("salloc", "-N", 2, "--exclusive", *twice)
    assert (done.returncode, done.stdout.count("1 steps on 6 ranks")) == (0, 2)
    assert (done.stderr.count(RECORDING), done.stderr.count("using the traffic")) == (1, 1)
    assert "not placed" not in done.stderr


def test_a_name_shares_a_profile_and_a_damaged_one_is_recorded_again(user, ending):
    assert user.wrapper("--name", "x", *TWO, ending, "one").stderr == RECORDING
    assert "nothing to gain" in user.wrapper("--name", "x", *TWO, ending, "two").stderr
    assert RECORDING in user.wrapper("--dry-run", "--name", "x", "--record", *TWO, ending).stderr
    (entry,) = user.entries()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9])
    done = user.wrapper("--name", "x", *TWO, ending)
    assert "is damaged" in done.stderr and RECORDING in done.stderr
    assert cache.load(entry).size == 2


def test_jobs_at_the_same_time_leave_one_whole_entry(user, ending):
    shutil.rmtree(user.cache)  # so that both compile the recorder, too
    twice = '"$@" & "$@" && wait $!'
    assert user.run("sh", "-c", twice, "-", BIN / "sharedmap-mpirun", *TWO, ending).returncode == 0
    listing = user.run(BIN / "sharedmap", "cache").stdout.splitlines()
    assert [line.split()[3:] for line in listing[1:]] == [["2", str(ending)]]
    assert len(user.entries()) == 1
    assert (user.cache / "sharedmap").stat().st_mode & 0o777 == 0o700


def test_a_failed_run_keeps_its_status_and_no_profile(user, ending):
    done = user.wrapper(*TWO, ending, "fail")
    assert (done.returncode, user.entries()) == (3, [])
    assert done.stderr.endswith("sharedmap: kept no profile: the job failed.\n")


@pytest.mark.parametrize(
    "env, cause",
    [
        ({}, "none of gcc clang cc mpicc is on PATH"),
        ({"XDG_CACHE_HOME": "/proc/none"}, "cannot use the cache /proc/none/sharedmap"),
        ({"SHAREDMAP_RECORD_DIR": "/proc/none"}, "found no folder to record in"),
    ],
)
def test_what_prevents_recording_gets_one_line_and_the_job_runs(
    user, halo, no_compiler, env, cause
):
    shutil.rmtree(user.cache)
    done = user.wrapper(*TWO, halo, env={"PATH": no_compiler, **env})
    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert cause in done.stderr
    assert done.stdout.startswith("20 steps on 2 ranks")
    assert os.listdir(user.folder) == []


def test_a_folder_that_other_hosts_cannot_see_costs_only_the_profile(user, halo):
    done = user.wrapper(*TWO, halo, env={"SHAREDMAP_RECORD_DIR": "/dev/shm"})
    assert (done.returncode, user.entries()) == (0, [])
    assert done.stdout.startswith("20 steps on 2 ranks")
    assert "must see /dev/shm" in done.stderr.removeprefix(RECORDING)
