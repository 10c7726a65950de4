import json
import re

import numpy as np
import pytest

from tests.cluster import BIN, LAUNCHERS, ROOT
from tests.comm.launching import (
    LIBRARIES,
    OTHER_LIBRARIES,
    assert_passed_on_all,
    launcher_command,
    pytest_on_ranks,
    python,
)


def on_hosts(library, hosts, ranks_each):
    """The launcher command for ranks that fill these hosts core by core."""
    slots = ",".join(f"{host}:{ranks_each}" for host in hosts)
    layout = ["-hosts", slots] if library == "mpich" else ["--host", slots, "--map-by", "core"]
    return launcher_command(library, len(hosts) * ranks_each, *layout, "--bind-to", "core")


@pytest.mark.parametrize("library", LIBRARIES)
def test_inside_32_ranks(bed, library):
    launcher = on_hosts(library, ["n0", "n1", "n2", "n3"], 8)
    done = bed.run(*launcher, *pytest_on_ranks("on_cluster"), "-s", cwd=ROOT, timeout=170)
    assert_passed_on_all(done, 32)
    print(library, *re.findall("uplink bytes.*", done.stdout))


@pytest.mark.parametrize(
    ("library", "name"),
    [("intel", "Intel(R) MPI"), pytest.param("mvapich", "MVAPICH", marks=pytest.mark.slow)],
)
def test_other_libraries(bed, tmp_path, library, name):
    # The wheel of mpi4py asks for this name, which conda-forge's MVAPICH lacks.
    (tmp_path / "libmpi.so.12").symlink_to(OTHER_LIBRARIES[library])
    env = {"LD_LIBRARY_PATH": tmp_path} if library == "mvapich" else {}
    launcher = launcher_command(library, 4, "-hosts", "n0,n1", "-ppn", 2, env=env)
    done = bed.run(*launcher, *python(ROOT / "tests/comm/ranks/two_hosts.py"))
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert name in found.pop("library")
    assert found == {"before": 4, "reorder": 0, "create_cart": 0}


@pytest.fixture(params=LIBRARIES)
def example(bed, request):
    """Runs an example on two hosts, and returns its output and how many ranks each call moved."""

    def run(name, ranks):
        launcher = on_hosts(request.param, ["n0", "n1"], ranks // 2)
        done = bed.run(*launcher, *python(ROOT / "examples" / name))
        assert done.returncode == 0, done.stderr
        return done.stdout, [int(count) for count in re.findall(r"(\d+) of \d+ ranks", done.stdout)]

    return run


def test_the_jacobi_example_matches_one_whole_plate(example):
    u = np.zeros((242, 242))
    u[0] = 100
    for _ in range(50):
        u[1:-1, 1:-1] = (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]) / 4
    output, _ = example("jacobi.py", 6)
    assert f"total heat: {u[1:-1, 1:-1].sum():.4f}" in output


def test_the_spmv_example_moves_ranks_and_keeps_its_result(example):
    output, (moved,) = example("spmv.py", 4)
    before, after = re.findall(r"norm \w+: +(\S+)", output)
    assert (moved, before) == (2, after)


def test_the_drift_example_moves_only_for_long_phases(example):
    fronts = np.arange(4.0)
    for reach, steps in [(1, 60), (2, 60), (1, 2), (2, 60)]:
        for _ in range(steps):
            fronts += 0.01 * (np.roll(fronts, reach) - fronts)
    checksum = np.arange(4) @ (2_000 * fronts + 18_000 * np.arange(4))
    output, moved = example("drift.py", 4)
    assert moved == [0, 2, 0, 0]
    assert f"checksum: {checksum:.4f}" in output


@pytest.mark.parametrize("library", LIBRARIES)
def test_probe_finds_the_racks_behind_a_slow_uplink(bed, sharedmap, tmp_path, library):
    (tmp_path / "hosts").write_text("n2\nn0\nn3\nn1\n")
    probe = [BIN / "sharedmap", "probe", "hosts", "--launcher", LAUNCHERS[library]]
    with bed.slow_uplink("400mbit"):
        done = bed.run(*probe, "-o", "found", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    # Hosts that compete for this machine's cores may look like smaller groups within a rack.
    *_, below, cluster = json.loads(done.stdout)["levels"]
    assert cluster["distance"] >= 2 * below["distance"] >= 200

    read = sharedmap("topology", "hosts", "--topology", "found", "--json")
    n2, n0, n3, n1 = (host["path"][0] for host in json.loads(read.stdout)["hosts"])
    assert n2 == n3 != n0 == n1


def test_probe_takes_the_users_command_and_says_when_there_are_no_groups(bed):
    done = bed.run(BIN / "sharedmap", "probe", "--", *on_hosts("openmpi4", ["n0", "n1"], 5))
    assert done.returncode == 0, done.stderr
    assert re.findall(r"^  (\w+) +[\d,.]+ us", done.stderr, re.M) == [
        "processor",
        "node",
        "cluster",
    ]
    assert "no clear groups" in done.stderr
    assert "SwitchName=cluster Nodes=n0,n1" in done.stdout
