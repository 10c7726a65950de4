"""`sharedmap profile` on runs that end badly or are started in unusual ways."""

import os
import shlex
import subprocess
import sys

import pytest

from tests.cluster import BIN, MPI_HOMES, ROOT
from tests.profile.jobs import C_COMPILERS, PROGRAMS, build, launcher, pairs_of, read_profile
from tests.scripts import write_script

TWO = launcher("openmpi4", 2, ("n0", "n1"))
ONE_SEND = {(0, 1): (400, 1)}


def test_an_aborted_run_gives_a_partial_profile_and_its_status(user, ending):
    done = user.profile(*TWO, ending, "abort")
    assert done.returncode == 7
    assert "warning: the profile is partial: 2 of 2 ranks did not reach MPI_Finalize" in done.stderr
    assert pairs_of(read_profile(user.folder / "out.mtx")) == ONE_SEND
    assert os.listdir(user.folder) == ["out.mtx"]


@pytest.mark.parametrize("victim", ["rank", "sharedmap"])
def test_a_killed_run_leaves_what_its_ranks_had_saved(user, ending, victim):
    saved = "[ $(cat .sharedmap-*/*.record | grep -ao smaprec | wc -l) -ge 4 ]"  # twice by each
    killer = write_script(
        user.folder / "killer", f'"$@" & until {saved}; do sleep 0.1; done; kill -$SIG $!; wait'
    )
    if victim == "rank":
        user.profile(*TWO, "env", "SIG=KILL", killer, ending, "hang")
    else:
        profiling = (BIN / "sharedmap", "profile", "-o", "out.mtx", "--", *TWO, ending, "hang")
        user.run(killer, *profiling, env={"SIG": "TERM"})
    profile = read_profile(user.folder / "out.mtx")
    assert pairs_of(profile) == ONE_SEND
    assert profile.partial == "2 of 2 ranks did not reach MPI_Finalize"


@pytest.mark.parametrize(
    "program, cause",
    [
        (["{ending}", "silent"], "no rank sent a message to another"),
        (["/bin/true"], "no rank left a record. The program must call MPI_Init"),
    ],
)
def test_an_empty_profile_is_an_error_and_keeps_the_old_file(user, ending, program, cause):
    (user.folder / "out.mtx").write_text("old")
    done = user.profile(*TWO, *(word.format(ending=ending) for word in program))
    assert (done.returncode, (user.folder / "out.mtx").read_text()) == (1, "old")
    assert f"no profile was written: {cause}" in done.stderr


def test_a_static_program_is_refused_before_it_runs(user):
    (user.folder / "app.c").write_text('#include <stdio.h>\nint main(void) { puts("ran"); }')
    build(["gcc", "-static"], "app.c", user.folder / "app")
    done = user.profile(*launcher("mpich", 2), "./app")
    assert (done.returncode, done.stdout) == (1, "")
    assert "app is linked statically" in done.stderr


def test_hosts_that_cannot_see_the_folder_run_and_are_reported(user, ending):
    start = launcher("openmpi4", 3, ("head", "n0", "n1"))  # each host has a /dev/shm of its own
    done = user.profile(*start, ending, env={"SHAREDMAP_RECORD_DIR": "/dev/shm"})
    assert done.returncode == 0
    assert "2 of 3 ranks left no record; every host and container must see /dev/shm" in done.stderr
    assert "ld.so" not in done.stderr


def test_preloads_of_the_user_stay_in_force(user, ending):
    tool = build(
        C_COMPILERS["openmpi4"], PROGRAMS / "other_tool.c", user.folder / "t.so", "-shared", "-fPIC"
    )
    done = user.profile(*TWO, "-x", f"LD_PRELOAD={tool}", ending)
    assert done.stdout == "the other tool saw a send\n"
    assert pairs_of(read_profile(user.folder / "out.mtx")) == ONE_SEND


def test_a_program_with_address_sanitizer_runs(user):
    build(C_COMPILERS["openmpi4"], PROGRAMS / "ending.c", user.folder / "app", "-fsanitize=address")
    options = ("-x", "LD_PRELOAD=", "-x", "ASAN_OPTIONS=detect_leaks=0")
    assert pairs_of(user.record(*TWO, *options, "./app")) == ONE_SEND


def test_a_program_of_another_mpi_than_the_launchers_runs_as_it_would(user):
    build(C_COMPILERS["mpich4"], PROGRAMS / "ending.c", user.folder / "app")
    done = user.profile(*TWO, "./app", "silent")  # each rank takes itself for a whole job
    assert "no rank sent a message to another" in done.stderr
    assert "mpirun" not in done.stderr


def test_an_unknown_mpi_gets_its_calls_untouched(sharedmap, tmp_path, cache_home):
    send = "int MPI_Send(long a, long b, long c, long d, long e, long f)"
    (tmp_path / "mpi.c").write_text(f"int MPI_Init() {{ return 0; }} {send} {{ return a + f; }}")
    (tmp_path / "app.c").write_text(
        f"int MPI_Init(); {send}; int main() {{ return MPI_Init() + MPI_Send(2, 0, 0, 0, 0, 40); }}"
    )
    library = build(["gcc", "-shared", "-fPIC"], "mpi.c", tmp_path / "libmpi.so")
    build(["gcc", "-Wl,--no-as-needed", library], "app.c", tmp_path / "app")
    done = sharedmap("profile", "-o", "out.mtx", "--", "./app")
    assert done.returncode == 42
    assert "the job failed before any rank had saved" in done.stderr


def test_the_recorder_compiles_without_warnings():
    sources = (ROOT / "sharedmap_mpi/profile/recorder/native").glob("*.c")
    command = ["gcc", "-std=gnu11", "-Wall", "-Wextra", "-fsyntax-only", *sources]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("mpi", ["openmpi4", "openmpi5", "mpich", "intel"])
def test_arguments_and_programs_in_the_working_directory_arrive_unchanged(user, mpi):
    write_script(user.folder / "show", 'printf "<%s>" "$@"; sleep 0.2')
    arguments = ["a  b", "$HOME", "*", "it's", "-n"]
    done = user.profile(*launcher(mpi, 1), "show", *arguments)
    assert done.stdout == "<a  b><$HOME><*><it's><-n>"


def test_a_recorded_step_and_its_job_keep_their_names(user):
    user.bed.start_slurm()
    tell = "[ $SLURM_PROCID != 0 ] || { echo $SLURM_JOB_NAME $LD_PRELOAD; squeue -hs -o %j; }"
    step = (BIN / "sharedmap-mpirun", "srun", "-n2", write_script(user.folder / "solver", tell))
    done = user.run("salloc", "-Q", "-N2", "-J", "ours", *step)
    job, preload, *_, name = done.stdout.split()
    assert (job, name) == ("ours", "solver")
    assert "sharedmap-recorder.so" in preload


def test_two_programs_in_one_job_from_a_folder_with_a_space(user, ending):
    user.folder /= "my runs"
    user.folder.mkdir()
    start = ["mpirun.openmpi", "--host", "n0:2"]
    profile = user.record(*start, "-n", 1, ending, "x", ":", "-n", 1, ending)
    assert (pairs_of(profile), profile.program) == (ONE_SEND, f"{ending} x : {ending}")


def test_the_jobs_of_a_script_add_up(user):
    build(C_COMPILERS["mpich"], PROGRAMS / "ending.c", user.folder / "app")
    job = shlex.join(map(str, [*launcher("mpich", 2, ("n0", "n1")), "./app"]))
    write_script(user.folder / "job", f"{job} && {job}")
    assert pairs_of(user.record("./job")) == {(0, 1): (800, 2)}


def test_spawned_processes_are_no_ranks_of_the_job(user):
    child = "from mpi4py import MPI; p = MPI.Comm.Get_parent(); p.bcast(None); p.Disconnect()"
    (user.folder / "app.py").write_text(
        "import sys\nfrom mpi4py import MPI\nworld = MPI.COMM_WORLD\n"
        f"children = world.Spawn(sys.executable, ['-c', {child!r}], 3)\n"
        "children.bcast('x' * 999, MPI.PROC_NULL if world.rank else MPI.ROOT)\n"
        "children.Disconnect()\n"
        "world.Recv(bytearray(400)) if world.rank else world.Send(bytes(400), 1)\n"
    )
    library = ("-genv", "LD_LIBRARY_PATH", MPI_HOMES / "mpich/lib")
    write_script(user.folder / "job", 'exec "$@"')  # so that the children inherit the recorder
    profile = user.record("./job", *launcher("mpich", 2), *library, sys.executable, "app.py")
    assert (profile.size, pairs_of(profile)) == (2, ONE_SEND)


def test_without_recorder_and_cache_open_mpi_monitors(user, ending, other_processor):
    bare = {**other_processor, "XDG_CACHE_HOME": "/proc/none"}
    done = user.profile(*TWO, "--mca", "pml", "ob1", ending, options=["--no-collectives"], env=bare)
    assert "64-bit Linux" in done.stderr and "Using Open MPI's monitoring" in done.stderr
    assert pairs_of(read_profile(user.folder / "out.mtx")) == ONE_SEND


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["-o", "a.mtx"], "give either a command to record or --add"),
        (["-o", "a.mtx", "--", "./absent"], "./absent was not found"),
        (["-o", "no/a.mtx", "--", "touch", "ran"], "no/a.mtx: cannot write a file there"),
        (["-o", ".", "--", "touch", "ran"], ".: cannot write a file there"),
    ],
)
def test_bad_usage_runs_nothing(sharedmap, tmp_path, arguments, message):
    done = sharedmap("profile", *arguments)
    assert (done.returncode, done.stderr.count("\n"), os.listdir(tmp_path)) == (2, 1, [])
    assert message in done.stderr
