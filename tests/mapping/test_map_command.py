import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sharedmap_mpi import Machine, place
from tests.cluster import BIN
from tests.mapping.instances import mesh
from tests.scripts import wait_until

PAIRS = "%%MatrixMarket matrix coordinate integer general\n4 4 2\n1 3 50\n2 4 70\n"
SMALL = ["map", "pairs.mtx", "--hierarchy", "2:2", "--distance", "1:10"]
# Unless it is stopped, this runs for minutes.
ENDLESS = ["map", "--grid", "50x50x50", "--hierarchy", "25:2:50:50", "--preset", "strong"]


@pytest.fixture(autouse=True)
def pairs(tmp_path):
    (tmp_path / "pairs.mtx").write_text(PAIRS)


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for file in lists for child in file.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_the_result_goes_to_standard_output_and_the_summary_to_standard_error(sharedmap):
    done = sharedmap(*SMALL)
    nodes = [int(line) // 2 for line in done.stdout.splitlines()]
    assert nodes[0] == nodes[2] != nodes[1] == nodes[3]
    assert "1,200        120  90% less" in done.stderr
    assert "cuts the communication cost by 90%" in done.stderr


def test_json_and_a_file_together(sharedmap, tmp_path):
    facts = json.loads(sharedmap(*SMALL, "--json", "-o", "out").stdout)
    assert (facts["cost"], facts["default_cost"], facts["moved"]) == (120, 1200, 2)
    assert facts["pe"] == np.loadtxt(tmp_path / "out", int).tolist()


def test_it_says_when_there_is_nothing_to_gain(sharedmap):
    done = sharedmap("map", "--grid", "8", "--hierarchy", "2:4")
    assert done.stdout.split() == list("01234567")
    assert "Nothing to gain" in done.stderr


@pytest.mark.parametrize(("cut_cost", "cost"), [(539, 120), (541, 1200)])
def test_a_start_changes_only_if_the_moves_pay(sharedmap, tmp_path, cut_cost, cost):
    (tmp_path / "start").write_text("3\n2\n1\n0\n")
    done = sharedmap(*SMALL, "--start", "start", "--move-cost", cut_cost, "--json")
    assert json.loads(done.stdout)["cost"] == cost


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("vertices", [400, 512, 2000])
def test_with_no_time_at_all_the_placement_is_still_valid(vertices, plain):
    placement = place(mesh(vertices), Machine.uniform("8:2:8:4"), time_limit=0, plain=plain)
    assert np.bincount(placement.pe).max() <= (1 if vertices <= 512 else 5)


def test_a_time_limit_ends_a_long_search(sharedmap):
    facts = json.loads(sharedmap(*ENDLESS, "--time-limit", 2, "--json").stdout)
    assert sorted(facts["pe"]) == list(range(125_000))
    assert facts["cost"] < facts["default_cost"]


def test_a_terminal_shows_progress_and_ctrl_c_ends_the_run(tmp_path):
    terminal, theirs = pty.openpty()
    with subprocess.Popen(
        [BIN / "sharedmap", *ENDLESS, "-o", tmp_path / "out"],
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(theirs)
        shown = b""
        while b"Placing ranks" not in shown:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    os.close(terminal)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_an_interrupted_run(number):
    command = [BIN / "sharedmap", *ENDLESS, "--plain", "--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        worker = wait_until(lambda: children_of(process.pid))[0]
        wait_until(lambda: "kahip" in Path(f"/proc/{worker}/maps").read_text())
        process.send_signal(number)
        assert process.communicate(timeout=60)[1] == ""
    assert wait_until(lambda: not is_running(worker))


def test_importing_loads_neither_mpi_nor_a_partitioner():
    code = (
        "import sys; from sharedmap_mpi import *; from sharedmap_mpi.cli.main import build_parser;"
        "build_parser(); print(*{'mpi4py.MPI', 'kahip', 'mtkahypar'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"
