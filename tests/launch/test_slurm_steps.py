"""srun's own ways: distributions, GPUs, several programs, and steps that share an allocation."""

import pytest

from tests.launch.slurm_steps import STEPS, check_step
from tests.launch.support import (
    WRAPPER,
    place_against_bare,
    ranks_by,
    slots_in,
    spots,
    write_teams,
)
from tests.scripts import write_script

TWO_NODES = ["salloc", "-Q", "-N2", "--exclusive"]


@pytest.mark.parametrize(("allocation", "step"), STEPS)
def test_a_step_keeps_its_slots(cluster, neighbours, tmp_path, allocation, step):
    check_step(cluster, allocation, step, neighbours / "mpich", tmp_path)


def test_open_mpi_under_pmix(cluster, neighbours, tmp_path):
    command = ["srun", "--mpi=pmix", "-n8", "-c2", neighbours / "openmpi4"]
    place_against_bare(cluster, TWO_NODES, command, tmp_path)


def test_a_packed_step_stays_on_one_node_and_claims_no_gain(cluster, tmp_path):
    write_teams(tmp_path / "app.mtx", [4, 4])
    step = ["srun", "-m", "block:block,Pack", "-n8", "where"]
    bare, placed = (
        cluster.run(*TWO_NODES, *wrapper, *step, cwd=tmp_path)
        for wrapper in ([], [WRAPPER, "--matrix", "app.mtx"])
    )
    assert sorted(spots(placed.stdout)) == sorted(spots(bare.stdout))
    assert {host for host, _ in spots(placed.stdout)} == {"n0"}
    assert "between nodes" not in placed.stderr


@pytest.mark.parametrize(("rest", "size"), [("*", ["-n8"]), ("3-7", [])])
def test_a_file_of_programs(cluster, neighbours, tmp_path, rest, size):
    program = neighbours / "mpich"
    (tmp_path / "programs").write_text(f"# ranks\n0-2 {program} a%t\n{rest} {program} b%o\n")
    command = ["srun", "--mpi=pmi2", *size, "--multi-prog", "programs"]
    place_against_bare(cluster, TWO_NODES, command, tmp_path)


@pytest.mark.parametrize("padding", [0, 59_900], ids=["placed", "near srun's limit"])
def test_a_file_of_programs_keeps_its_bytes(cluster, tmp_path, padding):
    write_script(tmp_path / "show", 'echo $SLURM_PROCID $(printf "[%s]" "$@" | od -An -v -tx1)')
    lines = b"0-3 ./show caf\xe9 a\\\n4 b\n4-7 ./show c\r\n" + b"#23456789\n" * (padding // 10)
    (tmp_path / "programs").write_bytes(lines)
    (tmp_path / "app.txt").write_text("".join(f"{r} {r + 2} 9\n" for r in (0, 1, 4, 5)))
    step = ["srun", "--mpi=pmi2", "-n8", "-m", "plane=2", "--multi-prog", "programs"]
    bare, wrapped = (
        cluster.run(*TWO_NODES, *wrapper, *step, cwd=tmp_path)
        for wrapper in ([], [WRAPPER, "--matrix", "app.txt"])
    )
    assert (bare.returncode, wrapped.returncode) == (0, 0), wrapped.stderr
    assert sorted(wrapped.stdout.splitlines()) == sorted(bare.stdout.splitlines())
    assert ("too long for srun" if padding else "placed by the given traffic") in wrapped.stderr


def test_a_heterogeneous_step(cluster, neighbours, tmp_path):
    program = neighbours / "openmpi4"
    command = ["srun", "--mpi=pmix", "-N2", "-n4", program, "a", ":", "-N2", "-n4", program, "b"]
    # Now and then Slurm 22.05 hangs or fails in such a step, bare or not.
    once = 'salloc -Q -N4 --exclusive timeout -s KILL 15 "$@" >out; s=$?; [ $s != 0 ] || break'
    again = ["sh", "-c", f"for try in 1 2 3; do {once}; done; cat out; exit $s", "sh"]
    place_against_bare(cluster, again, command, tmp_path)


def test_a_program_that_picks_by_world_rank_keeps_a_gpu_for_each(cluster, neighbours, tmp_path):
    (tmp_path / "app.txt").write_text("".join(f"{r} {r + 4} 9\n" for r in range(4)))
    step = ["srun", "--mpi=pmi2", "-n8", neighbours / "mpich"]
    before = [*TWO_NODES, "--gres=gpu:4", WRAPPER, "--matrix", "app.txt"]
    safe, local = (
        cluster.run(*before, *flags, *step, cwd=tmp_path) for flags in ([], ["--gpu-choice=local"])
    )
    assert len({(slot.host, rank % 4) for rank, slot in enumerate(slots_in(safe.stdout))}) == 8
    assert "--gpu-choice local cuts the cost by 9" in safe.stderr
    hosts = [slot.host for slot in slots_in(local.stdout)]
    assert hosts[:4] == hosts[4:]


@pytest.mark.parametrize("step", ["-N2 -n4", "-N4 -n4 -c2 --exact"])
def test_steps_that_share_an_allocation_still_run_side_by_side(cluster, tmp_path, step):
    """Each rank waits for those of the other step, so steps that queued would never end."""
    write_teams(tmp_path / "app.mtx", [2, 2])
    meet = "where >>seen; until [ $(wc -l <seen) -ge 8 ]; do sleep 0.1; done"
    command = [WRAPPER, "--matrix", "app.mtx", "srun", *step.split(), "sh", "-c", meet]
    both = ["salloc", "-Q", "-N4", "--exclusive", "sh", "-c", '"$@" & "$@" & wait', "-"]
    assert cluster.run(*both, *command, cwd=tmp_path, timeout=60).returncode == 0
    rows = [line.split() for line in (tmp_path / "seen").read_text().splitlines()]
    assert len({(host, cpus) for _, host, cpus in rows}) == len(rows) == 8


def test_a_step_whose_surveyed_nodes_are_taken_goes_elsewhere(cluster, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [2, 2])
    script = """
        "$@" >first
        srun -N2 -w n0,n1 sh -c 'touch busy; until [ -e done ]; do sleep 0.1; done' &
        until [ -e busy ]; do sleep 0.1; done
        "$@" >second; touch done; wait"""
    command = [WRAPPER, "--matrix", "app.mtx", "srun", "-N2", "-n4", "where"]
    before = ["salloc", "-Q", "-N4", "--exclusive", write_script(tmp_path / "job", script)]
    done = cluster.run(*before, *command, cwd=tmp_path, timeout=60)
    first, second = (spots((tmp_path / name).read_text()) for name in ("first", "second"))
    assert ranks_by(host for host, _ in first) == teams
    assert [host for host, _ in second] == ["n2", "n2", "n3", "n3"], done.stderr


@pytest.mark.parametrize("options", ["-m cyclic", "--mpi=pmi2"])
def test_a_task_can_start_a_step_of_its_own(cluster, tmp_path, options):
    write_teams(tmp_path / "app.mtx", [3, 3])
    tell = "srun --overlap -n2 echo ${SLURM_EXIT_ERROR-unset}"
    program = write_script(tmp_path / "outer", f"[ $SLURM_PROCID != 0 ] || {tell}")
    step = ["srun", "-N2", "-n6", *options.split(), program]
    bare, placed = (
        cluster.run("salloc", "-Q", "-N3", "--exclusive", *wrapper, *step, cwd=tmp_path)
        for wrapper in ([], [WRAPPER, "--strict", "--matrix", "app.mtx"])
    )
    assert "placed by" in placed.stderr
    assert (placed.returncode, placed.stdout) == (0, bare.stdout)


def test_a_step_in_blocks_holds_the_cores_that_it_is_bound_to(cluster, tmp_path):
    """No cgroup shows here that a rank is bound outside its step, so Slurm is asked."""
    write_teams(tmp_path / "app.mtx", [2, 2])
    tell = "echo $SLURM_CPUS_PER_TASK; scontrol -o show step $SLURM_JOB_ID.$SLURM_STEP_ID"
    step = ["srun", "-n4", "-c2", "-m", "block:block", write_script(tmp_path / "tell", tell)]
    done = cluster.run(*TWO_NODES, WRAPPER, "--strict", "--matrix", "app.mtx", *step, cwd=tmp_path)
    assert done.stdout.splitlines().count("2") == 4
    assert done.stdout.count("TRES=cpu=16,") == 4, done.stdout


def test_the_step_and_the_job_keep_their_names(cluster, tmp_path):
    write_teams(tmp_path / "app.mtx", [2, 2])
    tell = "[ $SLURM_PROCID != 0 ] || { echo $SLURM_JOB_NAME; squeue -h --steps -o %j; }"
    program = write_script(tmp_path / "solver", tell)
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", "srun", "--mpi=pmi2", "-n4", program]
    done = cluster.run(*TWO_NODES, "-J", "ours", *command, cwd=tmp_path)
    assert done.stdout.split() == ["ours", "solver"]
