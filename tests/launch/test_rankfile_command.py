import json
import re
from collections import Counter

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine, Placement, Traffic, place, write_rankfile
from sharedmap_mpi.launchers.cray_mpich import CrayMpich
from sharedmap_mpi.launchers.flux import Flux
from tests.launch.support import ranks_by, write_teams

HEADER = "%%MatrixMarket matrix coordinate real general\n"


def places(text):
    lines = [re.fullmatch(r"rank (\d+)=(\S+) slot=(\S+)", line) for line in text.splitlines()]
    assert [int(line[1]) for line in lines] == list(range(len(lines)))
    return [(line[2], line[3]) for line in lines]


@pytest.fixture
def racks(tmp_path):
    lines = [f"# rack=r{r}\n" + f"n[{6 * r}-{6 * r + 5}] slots=48\n" for r in range(4)]
    (tmp_path / "racks").write_text("".join(lines))
    return ["racks", "--node", "2x24"]


def test_cloverleaf_on_four_racks(sharedmap, data, racks, tmp_path):
    matrix = data / "matrices/cloverleaf-1152.mtx"
    done = sharedmap("rankfile", *racks, "--matrix", matrix, "-o", "out", "--json")
    facts = json.loads(done.stdout)
    assert facts["cost"] < 0.45 * facts["default_cost"]
    every_core = {(f"n{host}", str(core)) for host in range(24) for core in range(48)}
    assert Counter(places((tmp_path / "out").read_text())) == Counter(every_core)
    assert "mpirun" in done.stderr


def test_the_thread_count_does_not_change_a_byte(sharedmap, data, racks):
    options = [*racks, "--matrix", data / "matrices/minife-1024.mtx", "--preset", "fast"]
    outputs = {sharedmap("rankfile", *options, "--threads", n).stdout for n in (1, 2, 5)}
    assert [len(places(output)) for output in outputs] == [1024]


@pytest.mark.parametrize("job", ["8430966", "8430967"])
def test_a_grid_fills_the_nurion_allocations_exactly(sharedmap, data, job):
    hosts = data / f"hostfiles/nurion-job{job}.derived.nodefile"
    switches = ["--topology", next(data.glob("topology/nurion*"))]
    options = ["--grid", "16x16x16", "--node", "1x68", "--preset", "fast", "--json"]
    facts = json.loads(sharedmap("rankfile", hosts, *switches, *options).stdout)
    found = places(facts["text"])
    assert Counter(host for host, _ in found) == Counter(hosts.read_text().split())
    assert len(set(found)) == 4096
    assert facts["cost"] < facts["default_cost"]


@pytest.mark.parametrize(
    ("matrix", "flags", "message"),
    [
        (HEADER + "5 5 1\n1 2 3\n", [], "5 ranks do not fit on 4 slots.*--oversubscribe"),
        (HEADER + "2 3 1\n1 2 3\n", [], "square"),
        (HEADER + "2 2 1\n1 2 -3\n", [], "-3"),
        (HEADER + "2 2 1\n1 2 nan\n", [], "nan"),
        (HEADER + "2 2 3\n1 2 3\n", [], "app.mtx"),
        (None, [], "app.mtx: cannot read"),
        (HEADER + "2 2 1\n1 2 3\n", ["--np", "3"], "has 2 ranks, but --np is 3"),
    ],
    ids=["too many", "not square", "negative", "nan", "cut off", "missing", "other size"],
)
def test_bad_input_leaves_the_output_alone(sharedmap, tmp_path, matrix, flags, message):
    if matrix:
        (tmp_path / "app.mtx").write_text(matrix)
    (tmp_path / "out").write_text("kept")
    done = sharedmap(
        "rankfile", "--host", "ash:2,elm:2", "--matrix", "app.mtx", "-o", "out", *flags
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert re.fullmatch(f"sharedmap: .*{message}.*\n", done.stderr, re.IGNORECASE)
    assert (tmp_path / "out").read_text() == "kept"


@pytest.mark.parametrize(
    ("launcher", "word"),
    [("openmpi4", "--oversubscribe"), ("openmpi5", "core:overload-allowed")],
)
def test_oversubscription_is_even_and_the_launcher_is_told(sharedmap, launcher, word):
    options = ["--node", "1x2", "--grid", 5, "--oversubscribe", "--launcher", launcher, "--json"]
    facts = json.loads(sharedmap("rankfile", "--host", "ash:2,elm:2", *options).stdout)
    assert sorted(Counter(places(facts["text"])).values()) == [1, 1, 1, 2]
    assert word in facts["command"]


def test_names_are_kept_and_open_mpi_is_told_to_keep_them(sharedmap, tmp_path):
    options = ["--grid", 4, "--launcher", "openmpi4", "--report", "page.html"]
    done = sharedmap("rankfile", "--host", "w.r1.example:2,w.r2.example:2", *options)
    assert {host for host, _ in places(done.stdout)} == {"w.r1.example", "w.r2.example"}
    assert "mpirun --mca orte_keep_fqdn_hostnames 1 --rankfile FILE" in done.stderr
    assert "w.r1.example" in (tmp_path / "page.html").read_text()


def test_a_cray_order_keeps_the_launchers_ranks_per_node(sharedmap, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [4, 4, 2])
    options = ["--matrix", "app.mtx", "--launcher", "cray", "--node", "1x4"]
    done = sharedmap("rankfile", "--host", "n[0-3]:4", *options)
    nodes = [sorted(map(int, line.split(","))) for line in done.stdout.split()]
    assert (sorted(nodes), list(map(len, nodes))) == (teams, [4, 4, 2])
    assert "srun -N 3 -n 10 --distribution=plane=4" in done.stderr


@pytest.fixture
def by_hand(tmp_path):
    """Six ranks on two hosts, in an order that differs from its inverse."""
    (tmp_path / "hosts").write_text("ash slots=3\nelm slots=3\n")
    machine = Machine.from_hostfile(tmp_path / "hosts", node="1x6", cores_per_rank=2)
    return Placement(Traffic.grid([6]), machine, np.array([0, 3, 1, 4, 2, 5]), np.arange(6))


def test_the_files_of_one_placement(by_hand, tmp_path):
    write_rankfile(by_hand, tmp_path / "out")
    found = places((tmp_path / "out").read_text())
    assert found == [(host, cores) for cores in ("0-1", "2-3", "4-5") for host in ("ash", "elm")]
    assert ranks_by(host for host, _ in found) == [[0, 2, 4], [1, 3, 5]]
    assert CrayMpich().file_text(by_hand) == "0,2,4\n1,3,5\n"
    assert json.loads(Flux("flux").file_text(by_hand)) == [[0, 2, 1, 1]] * 3


def test_a_rankfile_needs_hosts(tmp_path):
    with pytest.raises(InputError, match="from_hostfile"):
        write_rankfile(place(Traffic.grid([4]), Machine.uniform("2:2")), tmp_path / "out")


@pytest.mark.parametrize(
    "outputs", ["-o pairs.csv", "-o ./racks", "--report link", "-o new --report new"]
)
def test_no_file_is_overwritten_by_another(sharedmap, racks, tmp_path, outputs):
    (tmp_path / "pairs.csv").write_text("0,7\n5,0\n")
    (tmp_path / "link").symlink_to("pairs.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = sharedmap("rankfile", *racks, "--matrix", "pairs.csv", *outputs.split())
    assert (done.returncode, done.stderr.count("Choose another name")) == (2, 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_idle_hosts_are_pointed_out(sharedmap, racks):
    done = sharedmap("rankfile", "--hostfile", *racks, "--grid", "6x10")
    assert len({host for host, _ in places(done.stdout)}) == 2
    assert "only 2 of the 24 nodes. --ranks-per-host 3 would" in done.stderr


@pytest.mark.parametrize(
    ("launcher", "line", "file", "passed"),
    [
        ("openmpi4", "ann@ash slots=2 port=2222", "out.hosts", "ann@ash slots=2 port=2222"),
        ("openmpi5", "ash slots=2 port=2222", "out.hosts", "ash slots=2 port=2222"),
        ("mpich", "ash:2 ifhn=ash-ib user=ann", "out", "ash:2 ifhn=ash-ib user=ann"),
    ],
)
def test_how_a_host_is_reached_is_passed_on(sharedmap, tmp_path, launcher, line, file, passed):
    (tmp_path / "hosts").write_text(f"{line}\nelm slots=2\n")
    options = ["--grid", 4, "--node", "1x2"]
    done = sharedmap("rankfile", "hosts", *options, "--launcher", launcher, "-o", "out", "--json")
    assert (tmp_path / file).read_text().splitlines()[0] == passed
    assert file in json.loads(done.stdout)["command"]
    assert sharedmap("evaluate", "out", "--hostfile", "hosts", *options).returncode == 0


def test_a_launcher_that_takes_no_port_gets_a_warning(sharedmap, tmp_path):
    (tmp_path / "hosts").write_text("ash slots=2 port=2222\n")
    done = sharedmap("rankfile", "hosts", "--grid", 2, "--node", "1x2", "--launcher", "slurm")
    assert "Slurm is not told of port=2222" in done.stderr


def test_a_rankfile_holds_only_the_cores_that_grid_engine_granted(sharedmap, tmp_path):
    (tmp_path / "granted").write_text("ash 2 all.q@ash 0,2:0,3\n")
    done = sharedmap("rankfile", "--grid", 2, "--node", "2x4", env={"PE_HOSTFILE": "granted"})
    assert sorted(places(done.stdout)) == [("ash", "2"), ("ash", "3")]
