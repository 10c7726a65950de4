"""What `rankfile` and `map` write, `evaluate`, `report --placement` and `--start` read."""

import json

import pytest

from sharedmap_mpi import Machine
from sharedmap_mpi.cli.main import main
from sharedmap_mpi.placement_files.read import PlacementFile

FORMATS = {
    "openmpi": "rankfile",
    "slurm": "host-list",
    "intel": "host-list",
    "mpich": "mpich",
    "cray": "cray",
    "flux": "flux",
}
GRID = "--grid 4x2x4"
HOSTS = "--hostfile hosts --node 2x4"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    racks = "# rack=a\nip-10-0-1-5:8\nelm:8\n# rack=b\n10.0.0.7:8\noak:8\n"
    (tmp_path / "hosts").write_text(racks)

    def run(line):
        status = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.parametrize(("launcher", "format"), FORMATS.items())
def test_every_launchers_file_gives_its_placement_back(run, launcher, format):
    job = f"{GRID} {HOSTS} --keep-rank0"
    run(f"rankfile {job} -o reference")
    written = run(f"rankfile {job} --launcher {launcher} -o file")
    machine = Machine.from_hostfile("hosts", node="2x4")
    pe, reference = (PlacementFile(name).read(machine, 32) for name in ("file", "reference"))
    assert (pe[0].tolist(), pe[1]) == (reference[0].tolist(), [])
    assert written["cost"] < written["default_cost"]

    read = run(f"evaluate {GRID} file {HOSTS}")
    assert (read["cost"], read["format"]) == (written["cost"], format)
    assert run(f"report {GRID} {HOSTS} --placement file")["cost"] == written["cost"]
    assert run(f"rankfile {GRID} {HOSTS} --start file --move-cost 1e9")["cost"] == written["cost"]


def test_a_pe_list_gives_its_placement_back(run):
    written = run(f"map {GRID} --hierarchy 4:2:4 -o file")
    pe, _ = PlacementFile("file").read(Machine.uniform("4:2:4"), 32)
    assert pe.tolist() == written["pe"]


def test_a_host_list_alone_fills_each_host_in_order(run, tmp_path):
    (tmp_path / "file").write_text("oak\nelm\noak\n")
    pe, warnings = PlacementFile("file").read(Machine.from_hostfile("hosts", node="2x4"), 3)
    assert (pe.tolist(), "file.cpus" in warnings[0]) == ([24, 8, 25], True)


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("elm:2\noak:2\n", None, "file.cpus must say which"),
        ("elm:2\noak:2\n", "=0,1/0,1,0,1/0,0,1,2", "does not place the traffic's 4 ranks"),
        ("elm\nelm\noak\noak\n", "=0,1/0,1,0,7/", "does not place the traffic's 4 ranks"),
        ("elm\nelm\noak\noak\n", "cut off", "not a table of CPUs"),
        ("elm\nelm\nyew\noak\n", None, "line 3: 'yew' is not among the hosts"),
        ("elm\noak\n", None, "lists 2 hosts"),
        ("[[0,2,2", None, "not a Flux task map"),
        ("[[3,2,2,1]]", None, "4 tasks on 5 nodes"),
        ("[[0,2,2,99999999999]]", None, "there are 4 ranks"),
    ],
)
def test_files_that_do_not_fit_are_refused(run, tmp_path, text, table, message):
    (tmp_path / "file").write_text(text)
    if table:
        (tmp_path / "file.cpus").write_text(table)
    assert message in run(f"evaluate --grid 4 file {HOSTS}")
