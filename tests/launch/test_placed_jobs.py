"""Real jobs on the fake cluster: every rank lands where we chose, and MPI stays whole."""

import json
import random
import re
import subprocess
from pathlib import Path

import pytest

from tests.cluster import BIN, LAUNCHERS, OS_CPU_OF_CORE, ROOT
from tests.launch.support import (
    ALLOCATION,
    DRIVER,
    EVERY_LAUNCHER,
    WRAPPER,
    launch_words,
    ranks_by,
    slots_in,
    spots,
    write_teams,
)
from tests.scripts import write_script


@pytest.mark.parametrize(
    ("width", "counts"), [pytest.param(1, [6, 6, 5, 5], marks=pytest.mark.slow), (2, [4, 4, 3])]
)
@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_ranks_get_the_width_that_we_are_asked_for(cluster, tmp_path, name, width, counts):
    teams = write_teams(tmp_path / "app.mtx", counts)
    before, bare = launch_words(name, counts, tmp_path)
    command = ["--strict", "--matrix", "app.mtx", "--cores-per-rank", width, *bare, "where"]

    done = cluster.run(*before, WRAPPER, *command, cwd=tmp_path)

    assert done.returncode == 0, done.stderr
    found = spots(done.stdout)
    assert ranks_by(host for host, _ in found) == teams
    assert [sum(host == f"n{i}" for host, _ in found) for i in range(len(counts))] == counts
    taken = [(host, cpu) for host, cpus in found for cpu in cpus]
    assert len(set(taken)) == len(taken) == width * sum(counts)
    assert all(len({cpu % 2 for cpu in cpus}) == 1 for _, cpus in found)  # one processor


@pytest.mark.parametrize(
    ("name", "variables", "flags"),
    [
        ("openmpi4", {}, ["--map-by", "socket:PE=2"]),
        ("openmpi5", {}, ["--map-by", "ppr:2:package:PE=2"]),
        ("mpich", {}, ["-bind-to", "core:2"]),
        ("intel", {"I_MPI_PIN_DOMAIN": "2"}, ["-genv", "I_MPI_PIN", "1"]),
        ("intel", {}, ["-genvnone"]),
        ("slurm", {}, ["-c", "2"]),
    ],
)
def test_heavy_pairs_share_a_processor_at_the_launchers_own_width(
    cluster, tmp_path, name, variables, flags
):
    teams = write_teams(tmp_path / "app.mtx", [2, 2, 2, 2])
    before, bare = launch_words(name, [4, 4], tmp_path)
    where = cluster.folder / "bin/where"
    if "-genvnone" in flags:  # the fake CPUs live in the environment
        flags = [*flags, "-genv", "LD_PRELOAD", cluster.folder / "fakecpu.so"]
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", *bare, *flags, where]
    found = spots(cluster.run(*before, *command, env=variables, cwd=tmp_path).stdout)
    assert {cpus for _, cpus in found} == {(0, 2), (4, 6), (1, 3), (5, 7)}
    assert ranks_by((host, cpus[0] % 2) for host, cpus in found) == teams


def shuffled(seed):
    return [0, *random.Random(seed).sample([0, 0] + [1, 2, 3] * 3, 11)]


@pytest.mark.parametrize(
    "hosts",
    [
        pytest.param(shuffled(1), marks=pytest.mark.slow),
        [0, 1, 0, 1, 2, 3, 2, 3, 0, 0, 1, 1, 2, 2, 3, 3],  # this hangs bare MPICH
    ],
    ids=["random", "grid"],
)
@pytest.mark.parametrize("name", [*EVERY_LAUNCHER, "mpich-labelled", "slurm-intel"])
def test_ranks_share_memory_with_exactly_their_host(cluster, neighbours, tmp_path, name, hosts):
    launcher, _, variant = name.partition("-")
    before, bare = launch_words(launcher, [len(hosts) // 4] * 4, tmp_path)
    library = (variant or "mpich") if launcher == "slurm" else launcher
    flags = ["--mpi=pmi2"] if launcher == "slurm" else ["-l"] * (variant == "labelled")
    mode = ",".join(map(str, hosts))

    done = cluster.run(*before, *DRIVER, mode, *bare, *flags, neighbours / library, timeout=60)

    assert done.returncode == 0, done.stderr
    peers = [",".join(str(r) for r, other in enumerate(hosts) if other == host) for host in hosts]
    found = [(slot.host, slot.peers) for slot in slots_in(done.stdout)]
    assert found == list(zip((f"n{host}" for host in hosts), peers, strict=True))


def test_open_mpi_under_pmi2_is_not_placed(cluster, neighbours):
    command = ["--strict", "--grid", "4x4", "srun", "--mpi=pmi2", "-n16", neighbours / "openmpi4"]
    done = cluster.run(*ALLOCATION, WRAPPER, *command)
    assert done.returncode == 2
    assert "Open MPI would lose its shared memory" in done.stderr


@pytest.mark.parametrize("name", LAUNCHERS)
def test_each_program_of_an_app_file_keeps_its_ranks(cluster, tmp_path, name):
    teams = [[0, 1, 3], [2, 4, 5]]  # each host keeps its count of each program
    (tmp_path / "app.csv").write_text("src,dst,bytes\n0,1,9\n1,3,9\n0,3,9\n2,4,9\n2,5,9\n4,5,9\n")
    launcher, *_, hosts = launch_words(name, [3, 3], tmp_path)[1]
    (tmp_path / "second").write_text("#!/bin/sh\nwhere | sed s/n/second-n/\n")
    (tmp_path / "second").chmod(0o755)
    (tmp_path / "apps").write_text(f"-machinefile {hosts} -n 4 where\n-n 2 ./second\n")
    flag = "--app" if name.startswith("openmpi") else "-configfile"
    command = [WRAPPER, "--strict", "--matrix", "app.csv", launcher, flag, "apps"]
    found = [host for host, _ in spots(cluster.run(*command, cwd=tmp_path).stdout)]
    assert [host.startswith("second") for host in found] == [False] * 4 + [True] * 2
    assert ranks_by(host[-2:] for host in found) == teams


@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_the_command_that_rankfile_prints_applies_its_file(cluster, tmp_path, name):
    teams = write_teams(tmp_path / "app.mtx", [4, 4, 4])
    (tmp_path / "hosts").write_text("n0 slots=8\nn1 slots=4\n")
    options = ["--matrix", "app.mtx", "--launcher", name, "-o", "placed", "--json"]
    written = cluster.run(BIN / "sharedmap", "rankfile", "hosts", *options, cwd=tmp_path)
    command = json.loads(written.stdout)["command"][:-1]
    real = {"mpirun": LAUNCHERS.get(name), "mpiexec": LAUNCHERS.get(name)}
    before = ALLOCATION if name == "slurm" else []

    done = cluster.run(*before, *(real.get(w, w) for w in command), "where", cwd=tmp_path)

    found = spots(done.stdout)
    assert len(set(found)) == 12
    assert ranks_by((host, host == "n0" and cpus[0] % 2) for host, cpus in found) == teams
    if name.startswith("openmpi"):
        lines = re.findall(r"=(\S+) slot=(\d+)", (tmp_path / "placed").read_text())
        assert found == [(host, (OS_CPU_OF_CORE[int(core)],)) for host, core in lines]


@pytest.mark.parametrize("name", ["mpich", "intel"])
def test_a_confined_job_stays_on_its_cpus(cluster, tmp_path, name):
    (tmp_path / "app.csv").write_text("0,0,0,9\n0,0,9,0\n0,0,0,0\n0,0,0,0\n")
    ours = ["--strict", "--matrix", "app.csv", "--cores-per-rank", 1]
    command = [WRAPPER, *ours, LAUNCHERS[name], "-n", 4, "where"]
    done = cluster.run("taskset", "-c", "2,3,6,7", *command, cwd=tmp_path)
    cpus = [cpus for _, cpus in spots(done.stdout)]
    assert sorted(cpus) == [(2,), (3,), (6,), (7,)]
    assert ranks_by(cpu % 2 for (cpu,) in cpus) == [[0, 3], [1, 2]]


def test_a_job_with_part_of_each_node_stays_on_its_cpus(cluster, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [3, 3])
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", "srun", "where"]
    done = cluster.run("salloc", "-Q", "-N2", "--ntasks-per-node=3", *command, cwd=tmp_path)
    found = spots(done.stdout)
    assert sorted(found) == [(host, (cpu,)) for host in ("n0", "n1") for cpu in range(3)]
    assert ranks_by(host for host, _ in found) == teams


@pytest.mark.parametrize("name", ["openmpi5", "mpich"])
def test_hosts_with_fewer_cores_than_thought_still_run_the_job(cluster, tmp_path, name):
    write_teams(tmp_path / "app.mtx", [4, 4])
    bare = launch_words(name, [4, 4], tmp_path)[1]
    options = ["--matrix", "app.mtx", "--node", "2x16", "--cores-per-rank", 4]
    done = cluster.run(WRAPPER, *options, *bare, "where", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(spots(done.stdout)) == 8
    assert "not placed" in done.stderr


def test_open_mpi_makes_room_for_wide_ranks(cluster, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [4, 4])
    command = [LAUNCHERS["openmpi4"], "-n", 8, "-H", "n0:8,n1:8", "where"]
    ours = ["--strict", "--matrix", "app.mtx", "--cores-per-rank", 2]
    found = spots(cluster.run(WRAPPER, *ours, *command, cwd=tmp_path).stdout)
    assert ranks_by(host for host, _ in found) == teams
    assert {cpus for _, cpus in found} == {(0, 2), (4, 6), (1, 3), (5, 7)}


@pytest.mark.parametrize(
    ("name", "placed"), [("mpich", False), ("openmpi4", True), ("intel", True)]
)
def test_a_host_without_this_package_still_runs_the_job(cluster, tmp_path, name, placed):
    teams = write_teams(tmp_path / "app.mtx", [2, 2])
    for login in ([], ["fake-ssh", "n0"]):  # each host has its own /dev/shm
        cluster.run(*login, "cp", "-rLn", ROOT / "sharedmap_mpi", "/dev/shm")
    command = ["--matrix", "app.mtx", *launch_words(name, [2, 2], tmp_path)[1], "where"]
    done = cluster.run(WRAPPER, *command, env={"PYTHONPATH": "/dev/shm"}, cwd=tmp_path)
    hosts = ranks_by(host for host, _ in spots(done.stdout))
    assert hosts == (teams if placed else [[0, 1], [2, 3]])
    assert ("n1 lacks" in done.stderr) != placed


@pytest.mark.parametrize("name", ["openmpi4", "openmpi5", "mpich", "intel"])
def test_heavy_pairs_share_a_processor_on_hosts_unlike_this_one(cluster, tmp_path, name):
    teams = write_teams(tmp_path / "app.mtx", [4] * 4)
    bare = launch_words(name, [8, 8], tmp_path)[1]
    binding = [] if name == "intel" else ["-bind-to" if name == "mpich" else "--bind-to", "core"]
    # Hydra would hand our variables on, so only the wrapper is told that this host is another.
    launcher = write_script(tmp_path / "mpirun", f'. "$BED_RUN/env"; exec {bare[0]} "$@"')
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", launcher, *bare[1:], *binding, "where"]
    done = cluster.run(*command, env={"HWLOC_SYNTHETIC": "pack:1 core:2 pu:1"}, cwd=tmp_path)
    assert ranks_by((host, cpus[0] % 2) for host, cpus in spots(done.stdout)) == teams


def test_a_program_that_spawns_ranks_still_can(cluster, tmp_path):
    write_teams(tmp_path / "app.mtx", [2, 2])
    source = Path(__file__).with_name("spawner.c")
    subprocess.run(["mpicc.openmpi", source, "-o", tmp_path / "spawner"], check=True)
    write_script(tmp_path / "start", "exec ./spawner")
    command = [LAUNCHERS["openmpi4"], "-n", 4, "-H", "n0:2,n1:2,n2:2", "./start"]
    done = cluster.run(WRAPPER, "--matrix", "app.mtx", *command, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "child\n" * 2)
    assert "may call MPI_Comm_spawn" in done.stderr


@pytest.mark.parametrize("flags", [[], ["-l"]], ids=["renumbered", "mapped"])
def test_mpich_reads_its_input_where_rank_0_would_be_better_off_elsewhere(cluster, tmp_path, flags):
    assert len(write_teams(tmp_path / "app.mtx", [3, 5])[0]) == 5
    program = ["sh", "-c", '[ $PMI_RANK != 0 ] || { read -r line; echo "$line on $(hostname)"; }']
    command = [*launch_words("mpich", [3, 5], tmp_path)[1], *flags, *program]
    done = cluster.run(
        WRAPPER, "--strict", "--matrix", "app.mtx", *command, cwd=tmp_path, input="x\n"
    )
    assert (done.returncode, done.stdout.removeprefix("[0] ")) == (0, "x on n0\n")
    assert "placed by" in done.stderr


def test_a_job_too_large_for_hydras_rank_map(cluster, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [33] * 4)
    bare = launch_words("mpich", [33] * 4, tmp_path)[1]
    program = ["bash", "-c", 'echo "$PMI_RANK $HOSTNAME -"']
    done = cluster.run(WRAPPER, "--matrix", "app.mtx", *bare, *program, cwd=tmp_path)
    assert ranks_by(spots(done.stdout)) == teams


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("openmpi4", ["-n", 4, "--bind-to", "core"], [(0, 4), (1, 5), (2, 6), (3, 7)]),
        (
            "openmpi4",
            ["-n", 8, "--use-hwthread-cpus", "--bind-to", "hwthread"],
            [(cpu,) for cpu in range(8)],
        ),
        (
            "openmpi5",
            ["-n", 8, "--use-hwthread-cpus", "--bind-to", "hwthread"],
            [(cpu,) for cpu in range(8)],
        ),
        ("mpich", ["-n", 4, "-bind-to", "core"], [(0, 4), (1, 5), (2, 6), (3, 7)]),
        ("mpich", ["-n", 8, "-bind-to", "hwthread"], [(cpu,) for cpu in range(8)]),
    ],
)
def test_hardware_threads_stay_as_the_launcher_gives_them(cluster, tmp_path, name, flags, expected):
    teams = write_teams(tmp_path / "app.mtx", [len(expected) // 2] * 2)
    node = {"HWLOC_SYNTHETIC": "package:2 core:2 pu:2(indexes=0,4,2,6,1,5,3,7)"}
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", LAUNCHERS[name], *flags, "where"]
    cpus = [cpus for _, cpus in spots(cluster.run(*command, env=node, cwd=tmp_path).stdout)]
    assert sorted(cpus) == expected
    assert ranks_by(first % 2 for first, *_ in cpus) == teams


@pytest.mark.parametrize("name", ["openmpi5", "intel", "slurm"])
def test_verify_confirms_a_placement(cluster, tmp_path, name):
    before, bare = launch_words(name, [4, 4], tmp_path)
    done = cluster.run(*before, BIN / "sharedmap", "verify", "--grid", "2x4", *bare)
    assert done.stdout.startswith("All 8 ranks are where they should be"), done.stderr
    assert done.returncode == 0


def test_verify_compares_gpus_too(cluster):
    step = ["srun", "-n16", "-c2", "--gpus-per-task=1", "--gpu-bind=closest"]
    command = [BIN / "sharedmap", "verify", "--grid", "2x8", *step]
    done = cluster.run(*ALLOCATION, "--gres=gpu:4", *command)
    assert done.stdout == "All 16 ranks are where they should be.\n", done.stderr


@pytest.mark.parametrize(
    ("name", "words", "strays"),
    [
        ("openmpi4", ["--rankfile", "mine"], []),
        ("openmpi5", ["--map-by", "rankfile:file=mine", "--bind-to", "core"], []),
        ("openmpi5", ["--map-by", "rankfile:file=mine", "--bind-to", "none"], [[6], [1, 3]]),
    ],
)
def test_verify_checks_a_rankfile_of_the_users(cluster, tmp_path, name, words, strays):
    (tmp_path / "mine").write_text("rank 0=n1 slot=3\nrank 1=n0 slot=1:0-1\n")
    command = ["verify", "--json", LAUNCHERS[name], "-n", 2, "-H", "n0:2,n1:2", *words]
    done = cluster.run(BIN / "sharedmap", *command, cwd=tmp_path)
    assert done.returncode == bool(strays), done.stderr
    assert [stray["planned"]["cpus"] for stray in json.loads(done.stdout)["misplaced"]] == strays


def test_verify_catches_a_launcher_that_ignores_the_placement(cluster, tmp_path):
    write_teams(tmp_path / "app.mtx", [2, 2])
    deaf = tmp_path / "mpirun"
    deaf.write_text(
        f'#!/bin/sh\n[ $1 != --rankfile ] || shift 2\nexec {LAUNCHERS["openmpi4"]} "$@"'
    )
    deaf.chmod(0o755)
    command = ["verify", "--matrix", "app.mtx", deaf, "--host", "n0:2,n1:2"]
    done = cluster.run(BIN / "sharedmap", *command, cwd=tmp_path)
    assert done.returncode == 1
    assert re.search(r"rank \d should be on n1 CPUs [\d,]+, but is on n0", done.stdout)
