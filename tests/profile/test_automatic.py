"""The wrapper records a first run and places the later ones."""

import os
import shutil

import pytest

from sharedmap_mpi.profile.cache import store
from tests.cluster import BIN, ROOT
from tests.profile.jobs import C_COMPILERS, build, launcher

WRAPPER = BIN / "sharedmap-mpirun"
TWO = launcher("openmpi4", 2, ("n0", "n1"))
RECORDING = "sharedmap: recording this run's traffic, so that later runs can be placed.\n"


def test_the_second_run_of_a_shuffled_halo_spares_the_uplink_and_the_history_shows_it(user, halo):
    job = "mpirun.openmpi", "-np", 32, "--hostfile", user.bed.hostfile, halo, "--shuffle", 1
    (first, before), (second, after) = (user.on_the_links(WRAPPER, *job) for _ in range(2))
    assert first.stderr == RECORDING
    assert second.stdout.startswith("20 steps on 32 ranks") and second.stderr.count("\n") == 2
    assert "between racks falls from 84.1 MB to 21 MB (75% less)" in second.stderr
    assert after["rack"] <= 0.3 * before["rack"]
    assert os.listdir(user.folder) == []
    runs = user.history()
    assert [(run["placed"], run["status"]) for run in runs] == [(False, 0), (True, 0)]
    for run, crossed in zip(runs, (before, after), strict=True):
        assert run["predicted_bytes"] == pytest.approx(crossed["node"], rel=0.05)
        assert run["measured_bytes"] == pytest.approx(crossed["node"], rel=0.05)
        assert 0 < run["mpi_share"] <= 1 and run["seconds"] > 0
        assert [run["key"]] == list(map(store.key_of, user.entries()))


def test_a_profile_serves_other_hosts_under_mpich(user):
    build(C_COMPILERS["mpich"], ROOT / "examples/halo.c", user.folder / "halo")
    program = ("./halo", "--shuffle", 1, "--steps", 2, "--bytes", 1 << 20)
    assert user.wrapper(*launcher("mpich", 6), *program).stderr == RECORDING
    _, crossed = user.on_the_links(WRAPPER, *launcher("mpich", 6, ("n0", "n2")), *program)
    # The best cut of a 3 x 2 torus parts 6 of its 12 links, each used both ways in both steps.
    assert crossed["rack"] == pytest.approx(6 * 2 * 2 << 20, rel=0.1)


def test_under_srun(user):
    user.bed.start_slurm()
    build(C_COMPILERS["mpich"], ROOT / "examples/halo.c", user.folder / "halo")
    job = ("srun", "--mpi=pmi2", "-n", 6, "./halo", "--shuffle", 1, "--steps", 1)
    thrice = ("sh", "-c", '"$@" && "$@" && "$@"', "-", WRAPPER, *job)
    done = user.run("salloc", "-N", 2, "--exclusive", *thrice)
    assert (done.returncode, done.stdout.count("1 steps on 6 ranks")) == (0, 3)
    assert (done.stderr.count(RECORDING), done.stderr.count("placed by the traffic")) == (1, 2)
    assert "not placed" not in done.stderr


def test_a_name_shares_a_profile_and_a_damaged_one_is_recorded_again(user, ending):
    assert user.wrapper("--name", "x", *TWO, ending, "one").stderr == RECORDING
    assert "nothing to gain" in user.wrapper("--name", "x", *TWO, ending, "two").stderr
    assert RECORDING in user.wrapper("--dry-run", "--name", "x", "--record", *TWO, ending).stderr
    (entry,) = user.entries()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9])
    done = user.wrapper("--name", "x", "--seed=1", *TWO, ending)  # else it needs no profile
    assert "is damaged; recording" in done.stderr
    assert store.load(entry).size == 2


def test_jobs_at_the_same_time_leave_one_whole_entry(user, ending):
    shutil.rmtree(user.cache)  # so that both compile the recorder, too
    twice = '"$@" & "$@" && wait $!'
    assert user.run("sh", "-c", twice, "-", WRAPPER, *TWO, ending).returncode == 0
    listing = user.run(BIN / "sharedmap", "cache").stdout.splitlines()
    assert [line.split()[3:] for line in listing[1:]] == [["2", str(ending)]]
    assert (len(user.entries()), len(user.history())) == (1, 2)
    assert (user.cache / "sharedmap").stat().st_mode & 0o777 == 0o700


@pytest.mark.slow
def test_a_launchers_own_time_limit_leaves_a_profile(user):
    program = user.phases("mpich"), "halo:8:1:1", "pause:900:1", "allreduce:8:1", "pause:60000:1"
    done = user.wrapper(*launcher("mpich", 2), *program, env={"MPIEXEC_TIMEOUT": 4})
    assert done.returncode and store.load(*user.entries()).partial


def test_a_step_without_mpi_is_recorded_only_once(user):
    first, second = (user.wrapper(*TWO, "echo", "hello") for _ in range(2))
    assert "no rank left a record" in first.stderr
    assert (second.stdout, second.stderr) == ("hello\nhello\n", "")


def test_a_failed_run_keeps_its_status_and_no_profile(user, ending):
    done = user.wrapper(*TWO, ending, "fail")
    assert (done.returncode, user.entries()) == (3, [])
    assert done.stderr.endswith("sharedmap: kept no profile: the job failed.\n")


@pytest.mark.parametrize(
    "env, cause",
    [
        ({}, "the recorder needs 64-bit Linux on"),
        ({"XDG_CACHE_HOME": "/proc/none"}, "cannot use the cache /proc/none/sharedmap"),
        ({"SHAREDMAP_RECORD_DIR": "/proc/none"}, "found no folder to record in"),
    ],
)
def test_what_prevents_recording_gets_one_line_and_the_job_runs(
    user, halo, other_processor, env, cause
):
    shutil.rmtree(user.cache)
    done = user.wrapper(*TWO, halo, env=env or other_processor)
    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert cause in done.stderr
    assert done.stdout.startswith("20 steps on 2 ranks")
    assert os.listdir(user.folder) == []


def test_a_folder_that_other_hosts_cannot_see_costs_only_the_profile(user, halo):
    done = user.wrapper(*TWO, halo, env={"SHAREDMAP_RECORD_DIR": "/dev/shm"})
    assert (done.returncode, user.entries()) == (0, [])
    assert done.stdout.startswith("20 steps on 2 ranks")
    assert "must see /dev/shm" in done.stderr.removeprefix(RECORDING)
