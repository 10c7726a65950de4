"""What the recorder measures of each rank: devices, threads, memory and progress."""

import os

import pytest

from sharedmap_mpi.profile.recorder.records import read_records
from tests.profile.jobs import C_COMPILERS, PROGRAMS, build, launcher
from tests.profile.recording import recorded, run_recorded
from tests.scripts import write_script

UNBOUND = [*launcher("openmpi4", 2), "--bind-to", "none"]


@pytest.fixture(scope="module")
def using(tmp_path_factory):
    program = tmp_path_factory.mktemp("using") / "using"
    return build(C_COMPILERS["openmpi4"], PROGRAMS / "using.c", program, "-w", "-pthread")


def test_what_a_script_picks_is_told_from_what_the_launcher_gave(user, ending):
    cpu = max(os.sched_getaffinity(0))
    pick = write_script(
        user.folder / "pick",
        '[ $OMPI_COMM_WORLD_RANK = 0 ] && exec "$@"\n'
        f'CUDA_VISIBLE_DEVICES=3 exec taskset -c {cpu} "$@"',
    )
    start = [*UNBOUND, "-x", "CUDA_VISIBLE_DEVICES=2,3"]
    used = recorded(user, start, pick, ending).measures.usage
    assert used.executables == (str(ending),) * 2
    assert (used.slot_gpus, used.gpus) == (("2,3", "2,3"), ("2,3", "3"))
    assert used.cpus == (used.slot_cpus[1], str(cpu)) and used.slot_cpus[0] == used.slot_cpus[1]


def test_threads_memory_and_progress_of_a_job_that_a_signal_ends(user, using):
    limit = write_script(
        user.folder / "limit",
        '"$@" & until [ $(cat */*.record | grep -ao smaprec | wc -l) -ge 10 ]; do sleep 0.2; done\n'
        "kill -KILL $!",
    )
    profile = read_records(run_recorded(user, [*UNBOUND, limit], using, "100000")[1])
    used = profile.measures.usage
    assert profile.partial
    assert used.threads[0] == 2 and used.threads[1] <= 1  # on a crowded host, filling 60 MB is slow
    assert used.compute_ms[0] > 5 * used.compute_ms[1]
    # The freed 100 MB count, and half of the shared 60 MB.
    assert 30e6 < used.memory[1] < 55e6 and 90e6 < used.memory[0] - used.memory[1] < 110e6
    assert profile.measures.call_rate == pytest.approx(50, rel=0.3)
