import os
import subprocess

import pytest

from sharedmap_mpi.launch import rank_helper
from sharedmap_mpi.launchers.binding import helper_words

SMT = {cpu: (cpu % 2, cpu % 4) for cpu in range(8)}  # packages alternate; cpu + 4 is a sibling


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
def test_a_host_that_differs_slots_its_ranks_itself(
    monkeypatch, kinds, allowed, expected, as_planned
):
    monkeypatch.setattr(rank_helper, "core_position", SMT.get)
    table = f"{kinds}/{','.join(map(str, range(len(expected))))}/"
    chosen = [rank_helper.choose_cpus(table, rank, set(allowed)) for rank in range(len(expected))]
    assert chosen == [(cpus, as_planned) for cpus in expected]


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
