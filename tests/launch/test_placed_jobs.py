"""Real jobs on the fake cluster: every rank lands where we chose, and MPI stays whole."""

import json
import random
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.cluster import BIN, LAUNCHERS, MPI_HOMES, OS_CPU_OF_CORE, ROOT
from tests.launch.support import (
    ALLOCATION,
    DRIVER,
    EVERY_LAUNCHER,
    WRAPPER,
    launch_words,
    ranks_by,
    spots,
    write_teams,
)


def chosen(cluster, before, command, folder):
    """The hosts and OS CPUs of our placement, decoded from the dry run's command and files."""
    dry = cluster.run(*before, WRAPPER, "--dry-run", *command, cwd=folder)
    text = Path(re.search(r"/\S+/sharedmap-\w+/\w+", dry.stdout)[0]).read_text()
    if text.startswith("rank "):
        lines = re.findall(r"=(\S+) slot=(\d+)-?(\d*)", text)
        return [
            (host, tuple(sorted(OS_CPU_OF_CORE[int(first) : int(last or first) + 1])))
            for host, first, last in lines
        ]
    words = shlex.split(dry.stdout)
    hosts = [line.partition(":")[0] for line in text.split()]
    if "-rankmap" in words:
        hosts = [hosts[int(line)] for line in words[words.index("-rankmap") + 1].split(",")]
    kinds, slot_of_rank, _ = words[words.index("--") - 1].split("/")
    slots = [slot for kind in kinds.split("%") for slot in kind.partition("=")[2].split(",")]
    cpus = [tuple(map(int, slots[int(slot)].split("+"))) for slot in slot_of_rank.split(",")]
    return list(zip(hosts, cpus, strict=True))


@pytest.mark.parametrize(("width", "counts"), [(1, [6, 6, 5, 5]), (2, [4, 4, 3])])
@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_every_rank_reports_the_host_and_cores_we_chose(cluster, tmp_path, name, width, counts):
    teams = write_teams(tmp_path / "app.mtx", counts)
    before, bare = launch_words(name, counts, tmp_path)
    command = ["--strict", "--matrix", "app.mtx", "--cores-per-rank", width, *bare, "where"]

    done = cluster.run(*before, WRAPPER, *command, cwd=tmp_path)

    assert done.returncode == 0, done.stderr
    found = spots(done.stdout)
    assert found == chosen(cluster, before, command, tmp_path)
    assert ranks_by(host for host, _ in found) == teams
    assert [sum(host == f"n{i}" for host, _ in found) for i in range(len(counts))] == counts
    taken = [(host, cpu) for host, cpus in found for cpu in cpus]
    assert len(set(taken)) == len(taken) == width * sum(counts)
    assert all(len({cpu % 2 for cpu in cpus}) == 1 for _, cpus in found)  # one processor


@pytest.mark.parametrize(
    ("name", "variables", "flags"),
    [
        ("openmpi4", {}, ["--map-by", "slot:PE=2"]),
        ("openmpi5", {}, ["-x", "OMP_NUM_THREADS=2"]),
        ("mpich", {}, ["-bind-to", "core:2"]),
        ("intel", {"I_MPI_PIN_DOMAIN": "2"}, ["-genv", "I_MPI_PIN", "1"]),
        ("intel", {}, ["-genvnone"]),
        ("slurm", {}, ["-c", "2"]),
    ],
)
def test_the_launchers_own_width_is_kept(cluster, tmp_path, name, variables, flags):
    teams = write_teams(tmp_path / "app.mtx", [2, 2, 2, 2])
    before, bare = launch_words(name, [4, 4], tmp_path)
    where = cluster.folder / "bin/where"
    if "-genvnone" in flags:  # the fake CPUs live in the environment
        flags = [*flags, "-genv", "LD_PRELOAD", cluster.folder / "fakecpu.so"]
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", *bare, *flags, where]
    found = spots(cluster.run(*before, *command, env=variables, cwd=tmp_path).stdout)
    assert {cpus for _, cpus in found} == {(0, 2), (4, 6), (1, 3), (5, 7)}
    assert ranks_by((host, cpus[0] % 2) for host, cpus in found) == teams


@pytest.fixture(scope="module")
def neighbours(tmp_path_factory):
    """neighbours.c, built for each MPI. Intel's runtime has no headers but takes MPICH's."""
    folder, source = tmp_path_factory.mktemp("mpi"), Path(__file__).with_name("neighbours.c")
    intel = MPI_HOMES / "impi-rt/lib"
    compilers = {
        "openmpi4": ["mpicc.openmpi", source],
        "openmpi5": [MPI_HOMES / "openmpi/bin/mpicc", source],
        "mpich": [MPI_HOMES / "mpich/bin/mpicc", source],
        "intel": ["gcc", source, f"-I{MPI_HOMES}/mpich/include", intel / "libmpi.so.12"],
    }
    for name, command in compilers.items():
        rpath = [f"-Wl,-rpath,{intel}"] if name == "intel" else []
        subprocess.run([*command, *rpath, "-o", folder / name], check=True)
    return folder


def shuffled(seed):
    return [0, *random.Random(seed).sample([0, 0] + [1, 2, 3] * 3, 11)]


@pytest.mark.parametrize(
    "hosts",
    [shuffled(1), [0, 1, 0, 1, 2, 3, 2, 3, 0, 0, 1, 1, 2, 2, 3, 3]],  # the last hangs bare MPICH
    ids=["random", "grid"],
)
@pytest.mark.parametrize("name", [*EVERY_LAUNCHER, "mpich-renumbered", "slurm-intel"])
def test_ranks_share_memory_with_exactly_their_host(cluster, neighbours, tmp_path, name, hosts):
    launcher, _, variant = name.partition("-")
    before, bare = launch_words(launcher, [len(hosts) // 4] * 4, tmp_path)
    library = (variant or "mpich") if launcher == "slurm" else launcher
    flags = ["--mpi=pmi2"] if launcher == "slurm" else []
    mode = ",".join(map(str, hosts)) + ("@4.3" if variant == "renumbered" else "")

    done = cluster.run(*before, *DRIVER, mode, *bare, *flags, neighbours / library, timeout=60)

    assert done.returncode == 0, done.stderr
    sharing = [tuple(rank for rank, other in enumerate(hosts) if other == host) for host in hosts]
    assert spots(done.stdout) == list(zip((f"n{host}" for host in hosts), sharing, strict=True))


def test_open_mpi_under_pmi2_is_not_placed(cluster, neighbours):
    command = ["--strict", "--grid", "4x4", "srun", "--mpi=pmi2", "-n16", neighbours / "openmpi4"]
    done = cluster.run(*ALLOCATION, WRAPPER, *command)
    assert done.returncode == 2
    assert "Open MPI would lose its shared memory" in done.stderr


@pytest.mark.parametrize("name", LAUNCHERS)
def test_each_program_of_an_app_file_keeps_its_ranks(cluster, tmp_path, name):
    teams = write_teams(tmp_path / "app.mtx", [3, 3])
    launcher, *_, hosts = launch_words(name, [3, 3], tmp_path)[1]
    (tmp_path / "second").write_text("#!/bin/sh\nwhere | sed s/n/second-n/\n")
    (tmp_path / "second").chmod(0o755)
    (tmp_path / "apps").write_text(f"-machinefile {hosts} -n 4 where\n-n 2 ./second\n")
    flag = "--app" if name.startswith("openmpi") else "-configfile"
    command = [WRAPPER, "--strict", "--matrix", "app.mtx", launcher, flag, "apps"]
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


@pytest.mark.parametrize("name", LAUNCHERS)
def test_a_confined_job_stays_on_its_cpus(cluster, tmp_path, name):
    (tmp_path / "app.csv").write_text("0,0,0,9\n0,0,9,0\n0,0,0,0\n0,0,0,0\n")
    command = [WRAPPER, "--strict", "--matrix", "app.csv", LAUNCHERS[name], "-n", 4, "where"]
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


@pytest.mark.parametrize("name", LAUNCHERS)
def test_hosts_with_fewer_cores_than_thought_still_run_the_job(cluster, tmp_path, name):
    teams = write_teams(tmp_path / "app.mtx", [4, 4])
    bare = launch_words(name, [4, 4], tmp_path)[1]
    options = ["--matrix", "app.mtx", "--node", "2x16", "--cores-per-rank", 4]
    done = cluster.run(WRAPPER, *options, *bare, "where", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = spots(done.stdout)
    assert len(found) == 8
    if name.startswith("openmpi"):
        assert "refused the placement" in done.stderr
    else:
        assert "offers other CPUs than planned" in done.stderr
        assert ranks_by(host for host, _ in found) == teams
        assert len(set(found)) == 8


def test_a_host_without_this_package_does_not_hang_the_job(cluster, neighbours, tmp_path):
    write_teams(tmp_path / "app.mtx", [2, 2])
    for login in ([], ["fake-ssh", "n0"]):  # each host has its own /dev/shm
        cluster.run(*login, "cp", "-rL", ROOT / "sharedmap_mpi", "/dev/shm")
    command = ["--matrix", "app.mtx", LAUNCHERS["mpich"], "-hosts", "n0:2,n1:2"]
    env = {"PYTHONPATH": "/dev/shm"}
    done = cluster.run(WRAPPER, *command, neighbours / "mpich", env=env, cwd=tmp_path, timeout=60)
    lines = "".join(re.findall(r"(?m)^\d+ \w+ [\d,]+\n", done.stdout))  # aborted ranks complain
    assert spots(lines) == [("n0", (0, 1))] * 2 + [("n1", (2, 3))] * 2
    assert "n1 lacks" in done.stderr


def test_a_job_too_large_for_hydras_rank_map(cluster, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [33] * 4)
    bare = launch_words("mpich", [33] * 4, tmp_path)[1]
    program = ["bash", "-c", 'echo "$PMI_RANK $HOSTNAME -"']
    done = cluster.run(WRAPPER, "--matrix", "app.mtx", *bare, *program, cwd=tmp_path)
    assert ranks_by(spots(done.stdout)) == teams


@pytest.mark.parametrize("name", ["openmpi4", "openmpi5", "mpich"])
def test_oversubscribed_ranks_share_cores_two_at_most(cluster, tmp_path, name):
    teams = write_teams(tmp_path / "app.mtx", [9, 9])
    launcher, *_, hosts = launch_words(name, [8, 8] if name != "mpich" else [9, 9], tmp_path)[1]
    node, flags = (["--node", "2x4"], []) if name == "mpich" else ([], ["--oversubscribe"])
    command = ["--strict", "--matrix", "app.mtx", *node, launcher, *flags, "-machinefile", hosts]
    found = spots(cluster.run(WRAPPER, *command, "-n", 18, "where", cwd=tmp_path).stdout)
    assert ranks_by(host for host, _ in found) == teams
    assert sorted(map(len, ranks_by(found))) == [1] * 14 + [2] * 2


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("openmpi4", ["-n", 4], [(0, 4), (1, 5), (2, 6), (3, 7)]),
        ("openmpi4", ["-n", 8, "--use-hwthread-cpus"], [(cpu,) for cpu in range(8)]),
        ("openmpi5", ["-n", 8, "--use-hwthread-cpus"], [(cpu,) for cpu in range(8)]),
        ("mpich", ["-n", 4], [(0, 4), (1, 5), (2, 6), (3, 7)]),
        ("mpich", ["-n", 8, "-bind-to", "hwthread"], [(cpu,) for cpu in range(8)]),
    ],
)
def test_hardware_threads_are_slots_only_on_request(cluster, tmp_path, name, flags, expected):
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


def test_verify_leaves_the_cpus_of_a_narrow_step_to_slurm(cluster):
    command = [BIN / "sharedmap", "verify", "--grid", "4x2", "srun", "-n8", "-c2"]
    assert cluster.run(*ALLOCATION, *command).stdout == "All 8 ranks are where they should be.\n"


def test_verify_lists_ranks_on_other_cores(cluster, tmp_path):
    node = "package:1 core:8 pu:1"  # logical core 1 is CPU 1 here, and CPU 2 on the real hosts
    options = ["--json", "--grid", "3", "--node", node, "--launcher", LAUNCHERS["openmpi5"]]
    done = cluster.run(BIN / "sharedmap", "verify", *options, "--host", "n1:3")
    assert done.returncode == 1
    assert json.loads(done.stdout)["misplaced"] == [
        {
            "rank": rank,
            "planned": {"host": "n1", "cpus": [rank]},
            "found": {"host": "n1", "cpus": [2 * rank]},
        }
        for rank in (1, 2)
    ]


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
    assert re.search(r"rank \d should be on n1 CPUs \d, but is on n0", done.stdout)
