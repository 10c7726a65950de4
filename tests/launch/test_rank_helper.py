import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from sharedmap_mpi.launchers.binding import HELPER_PATHS, RANK_HELPER, helper_call, helper_words
from tests.rank_helper import rooted_helper


@pytest.fixture(scope="module")
def smt_host(tmp_path_factory):
    """The files of a host of 8 CPUs, where packages alternate and cpu + 4 is a sibling."""
    root = tmp_path_factory.mktemp("host")
    for cpu in range(8):
        (folder := root / f"sys/devices/system/cpu/cpu{cpu}/topology").mkdir(parents=True)
        (folder / "physical_package_id").write_text(f"{cpu % 2}\n")
        (folder / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}\n")
    fake_cpus = Path(__file__).parents[1] / "bed/fakecpu.c"
    subprocess.run(["cc", "-o", root / "cpus.so", "-shared", "-fPIC", fake_cpus], check=True)
    return root


@pytest.mark.parametrize(
    ("kinds", "allowed", "expected", "as_planned"),
    [
        ("=0+4,2+6,1+5,3+7", range(8), [{0, 4}, {2, 6}, {1, 5}, {3, 7}], True),
        ("=0,2,9,11", range(8), [{0, 4}, {2, 6}, {1, 5}, {3, 7}], False),  # CPUs that it lacks
        ("=0,1,2,3", range(8), [{0, 4}, {2, 6}, {1, 5}, {3, 7}], False),  # another numbering
        ("0-3=0,2", range(8), [{0, 4, 2, 6}, {1, 5, 3, 7}], False),  # a larger host
        ("=,,,", [2, 3, 6, 7], [{2}, {6}, {3}, {7}], True),  # nothing was known
        ("=,,", [0, 1], [{0, 1}] * 3, True),  # more ranks than CPUs
    ],
)
def test_a_host_that_differs_slots_its_ranks_itself(smt_host, kinds, allowed, expected, as_planned):
    table = f"{kinds}/{','.join(map(str, range(len(expected))))}/"
    start = ["taskset", "-c", ",".join(map(str, allowed)), rooted_helper(), "RANK", "direct"]
    for rank, cpus in enumerate(expected):
        env = {"PATH": "/usr/bin:/bin", "RANK": str(rank), "LD_PRELOAD": smt_host / "cpus.so"}
        command = [*start, table, "--", "sh", "-c", "taskset -p $$"]
        done = subprocess.run(command, env=env, cwd=smt_host, capture_output=True, text=True)
        assert int(done.stdout.split()[-1], 16) == sum(1 << cpu for cpu in cpus)
        assert ("other CPUs than planned" in done.stderr) == (rank == 0 and not as_planned)


@pytest.mark.parametrize("start", [[RANK_HELPER], [sys.executable, "-I", "-S", HELPER_PATHS[1]]])
def test_the_program_gets_the_variables_and_signals_of_a_bare_start(start):
    for program in (["/usr/bin/env"], ["/bin/grep", "^Sig[IB]", "/proc/self/status"]):
        helped = [*start, "RANK", "relay", "=/0/", "--", *program]
        bare, seen = (subprocess.check_output(c, env={"RANK": "0"}) for c in (program, helped))
        assert seen == bare


@pytest.mark.parametrize(
    ("table", "status", "message"),
    [("@gone", 2, "cannot read gone"), ("0,1", 2, "not a table"), ("=0//", 0, "runs unbound")],
)
def test_a_bad_table_gets_one_line(tmp_path, table, status, message):
    done = run(table, "true", cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert message in done.stderr


def run(table, *program, cwd, **variables):
    command = [*helper_words("RANK", table, relay=True), *program]
    env = {"PATH": "/usr/bin:/bin", "RANK": "0", **variables}
    return subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)


def test_a_table_for_100000_ranks_fits_on_the_command_line(tmp_path):
    cpu = max(os.sched_getaffinity(0))
    table = f"=100000%={cpu}/{'0,' * 99_999}1/"
    done = run(table, "grep", "Cpus_allowed_list", "/proc/self/status", cwd=tmp_path, RANK="99999")
    assert done.stdout.split() == ["Cpus_allowed_list:", str(cpu)]


def test_programs_are_found_as_launchers_find_them(tmp_path):
    (tmp_path / "bare").write_text('echo "$1"')
    (tmp_path / "bare").chmod(0o755)
    assert run("=/0/", "bare", "a b", cwd=tmp_path).stdout == "a b\n"
    missing = run("=/0/", "gone", cwd=tmp_path)
    assert missing.returncode == 127
    assert "cannot run gone" in missing.stderr


def test_renumbering_refuses_a_job_of_another_size(tmp_path):
    table = "=,/0,1/1,0"
    assert run(table, "printenv", "RANK", cwd=tmp_path, PMI_SIZE="2").stdout == "1\n"
    assert run(table, "printenv", "RANK", cwd=tmp_path, PMI_SIZE="3").returncode == 2


def surveyed(*settings, **variables):
    """The words and the environment for process 1 of 2 in a job that the wrapper has placed."""
    words = helper_call("RANK", "surveyed", "size=SIZE:2", *settings)
    return words, {"PATH": "/usr/bin:/bin", "RANK": "1", "SIZE": "2", **variables}


@pytest.mark.parametrize(
    ("check", "variables", "rank", "binds"),
    [
        ("", {}, "0", True),
        ("process", {}, "0", False),
        (
            "step",
            {"SLURM_CPU_BIND_TYPE": "mask_cpu:", "SLURM_CPU_BIND_LIST": "0x100,0x200"},
            "0",
            True,
        ),
        (
            "step",
            {"SLURM_CPU_BIND_TYPE": "mask_cpu:", "SLURM_CPU_BIND_LIST": "0x100,0x400"},
            "0",
            False,
        ),
        ("", {"SIZE": "3"}, "1", False),
    ],
)
def test_a_process_is_left_as_it_is_unless_the_job_is_as_surveyed(
    tmp_path, check, variables, rank, binds
):
    allowed = os.sched_getaffinity(0)
    (tmp_path / "slots").write_text(f"{'1,0,0':300}\n{f'0,{1 << max(allowed):x},300':300}\n")
    words, env = surveyed(f"check={check}", "file=slots", "mark=started", **variables)
    tell = "import os; print(os.environ['RANK'], *sorted(os.sched_getaffinity(0)))"
    seen = subprocess.check_output(
        [*words, sys.executable, "-c", tell], env=env, cwd=tmp_path, text=True
    )
    assert seen.split() == [rank, *map(str, [max(allowed)] if binds else sorted(allowed))]
    assert (tmp_path / "started").exists()


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (
            "cmd=get kvsname=k key=PMI_process_mapping\n",
            "cmd=get_result rc=0 msg=success value=(vector,(0,2,1))\n",
        ),
        (
            "48    cmd=info-getjobattr;key=PMI_process_mapping;",
            "68    cmd=info-getjobattr-response;rc=0;found=TRUE;value=(vector,(0,2,1));",
        ),
    ],
    ids=["PMI-1", "PMI-2"],
)
def test_the_relay_gives_out_the_true_host_map(request_, answer):
    ours, theirs = socket.socketpair()
    words, env = surveyed("rows=0,0,0/1,0,0", "relay=(vector,(0,2,1))", PMI_FD=str(theirs.fileno()))
    ask = "import os, sys; fd = int(os.environ['PMI_FD']); os.write(fd, sys.argv[1].encode()); "
    client = [sys.executable, "-c", f"{ask}os.write(1, os.read(fd, 999))", request_]
    with ours, theirs:
        seen = subprocess.check_output(
            [*words, *client], env=env, pass_fds=[theirs.fileno()], timeout=60
        )
    assert seen.decode() == answer
