"""By the link counters: a job is never worse off under the wrapper, and gains what it is told."""

import pytest

from tests.cluster import BIN, ROOT

WRAPPER = BIN / "sharedmap-mpirun"
NOISE = 1.03
slow = pytest.mark.slow


def twice(user, mpi, ranks, *program):
    """The link bytes of a first and a second run, and the second's entry in the history."""
    command = WRAPPER, *user.across_racks(mpi, ranks), *program
    (_, bare), (done, second) = (user.on_the_links(*command) for _ in range(2))
    assert done.stderr.count("\n") <= 3
    first, run = user.history()
    assert not first["placed"] and "unsure" not in done.stderr
    assert all(second[level] <= NOISE * bare[level] for level in bare)
    assert run["predicted_bytes"] == pytest.approx(second["node"], rel=0.15)
    for crossing in run["crossings"]:
        if (level := crossing["level"]) in bare and run["placed"]:
            promised = crossing["after"] / crossing["before"]
            assert promised == pytest.approx(second[level] / bare[level], abs=0.1)
    return bare, second, run


@pytest.mark.parametrize(
    "mpi, ranks",
    [("openmpi4", 16), ("mpich", 8), pytest.param("openmpi5", 16, marks=slow)],
)
@pytest.mark.parametrize("heavy", ["allreduce:2097152:2", "bcast:2097152:4", "allgather:262144:2"])
def test_a_halo_with_a_heavy_collective(user, mpi, ranks, heavy):
    twice(user, mpi, ranks, user.phases(mpi), f"halo:131072:4:{ranks // 4}", heavy)


@pytest.mark.parametrize(
    "mpi, ranks, phase, most",
    [
        ("openmpi4", 16, "allgather:262144:2", 0.3),
        pytest.param("mpich", 8, "allgather:32768:20", 0.6, marks=slow),  # longer ones go by a ring
        pytest.param("openmpi5", 16, "allgather:262144:2", 0.6, marks=slow),
    ],
)
def test_a_job_of_nothing_but_all_gathers_gains(user, mpi, ranks, phase, most):
    bare, placed, _ = twice(user, mpi, ranks, user.phases(mpi), phase)
    assert placed["rack"] < most * bare["rack"]


@slow
def test_lammps_with_ewald_summation(user):
    solver = "-var", "solver", "ewald", "-var", "accuracy", "1e-8"
    script = ROOT / "benchmarks/application_inputs/salt.in"
    twice(user, "openmpi4", 16, "lmp", "-log", "none", "-in", script, *solver)


def test_a_changed_input_is_not_placed_by_the_old_profile(user):
    command = WRAPPER, *user.across_racks("openmpi4", 8), user.phases("openmpi4"), "@in"
    racks = []
    for stride in (4, 1, 4):
        (user.folder / "in").write_text(f"halo:262144:4:{stride}")
        done, crossed = user.on_the_links(*command)
        racks.append(crossed["rack"] / 2**20)
        assert ("changed since the nearest recorded run" in done.stderr) == (stride == 1)
    assert racks == pytest.approx([16, 4, 0], abs=0.5)
    assert [run["placed"] for run in user.history()] == [False, False, True]


@pytest.mark.parametrize(
    "limit",
    [
        pytest.param("kill -TERM $!", id="the wrapper is told"),
        pytest.param("kill -KILL -$!", id="the wrapper is killed too"),
    ],
)
def test_a_job_that_ends_at_its_time_limit_is_placed_the_next_time(user, limit):
    # The ranks save their counts during the first pause, and then the job says that time is up.
    phases = "halo:262144:4:4", "pause:1200:1", "allreduce:8:1", ">late", "pause:60000:1"
    command = WRAPPER, *user.across_racks("openmpi4", 8), user.phases("openmpi4"), *phases
    script = f'set -m; "$@" & until rm late 2>&-; do sleep 0.1; done; {limit}; wait'
    (_, bare), (done, placed) = (
        user.on_the_links("bash", "-c", script, "-", *command) for _ in range(2)
    )
    assert "a run that was cut short" in done.stderr
    assert placed["rack"] < 0.1 * bare["rack"]
    assert user.history()[0]["seconds"] > 0.4
