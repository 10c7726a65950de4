import json
import subprocess
import sys
from pathlib import Path

import mpi4py
import pytest

from tests.cluster import BIN, ROOT
from tests.comm.launching import LIBRARIES, assert_passed_on_all, pytest_on_ranks, run_here

MAP = ["map", "--grid", "6x8", "--hierarchy", "4:3:4", "--json"]


@pytest.mark.parametrize("library", LIBRARIES)
def test_inside_six_ranks(library):
    tests = pytest_on_ranks("reordering", "topologies", "migration", "recording")
    assert_passed_on_all(run_here(library, 6, *tests), 6)


@pytest.mark.parametrize("library", LIBRARIES)
def test_nothing_leaks(library):
    assert_passed_on_all(run_here(library, 4, *pytest_on_ranks("leaks")), 4)


def test_record_sees_what_petsc_sends(tmp_path):
    """Debian's petsc4py needs Debian's NumPy, and so its Python."""
    petsc = next(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages"))
    (tmp_path / "mpi4py").symlink_to(Path(mpi4py.__file__).parent)
    if not list(petsc.glob(f"petsc4py/lib/*{sys.implementation.cache_tag}*")):
        pytest.skip("Debian's petsc4py is for another Python than this mpi4py")
    env = {"PYTHONPATH": f"{petsc}:{tmp_path}:{ROOT}"}
    script = ROOT / "tests/comm/ranks/petsc_halo.py"
    done = run_here("openmpi4", 3, "/usr/bin/python3", "-m", "mpi4py", script, env=env)
    assert done.returncode == 0, done.stderr
    rows = json.loads(done.stdout)
    assert [sorted(row) for row in rows] == [["1"], ["0", "2"], ["1"]]
    # 50 rows of 40 doubles, and the indices that PETSc sends before the first.
    assert all(16_000 <= size < 16_500 for row in rows for size in row.values())


def test_without_mpi4py_the_message_says_so():
    code = "import sys; sys.modules['mpi4py'] = None; import sharedmap_mpi as s; s.reorder(0, {})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.endswith("this needs mpi4py: pip install mpi4py\n")


def test_the_public_names_load_without_mpi():
    code = "import sys; sys.modules['mpi4py'] = None; from sharedmap_mpi import *; print(reorder)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.startswith("<function reorder"), done.stderr


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_launched_map_prints_once_what_one_process_finds(sharedmap, library):
    env = {"PYTHONPROFILEIMPORTTIME": 1}
    done = run_here(library, 3, BIN / "sharedmap", *MAP, env=env)
    assert json.loads(done.stdout)["pe"] == json.loads(sharedmap(*MAP).stdout)["pe"]
    assert done.stderr.count("48 ranks") == 1
    assert done.stderr.count("mpi4py.futures.pool") == 3


def test_a_launched_map_reports_bad_input_once():
    done = run_here("mpich", 3, BIN / "sharedmap", "map", "missing", "--hierarchy", "4")
    assert (done.returncode, done.stderr.count("missing: cannot read")) == (2, 1)


def test_ranks_with_different_arguments_each_map(tmp_path):
    script = 'exec "$@" -o "$PMI_RANK.map"'
    run_here("mpich", 2, "sh", "-c", script, "-", BIN / "sharedmap", *MAP, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.map", "1.map"]


def test_a_map_that_a_rank_starts_loads_no_mpi():
    env = {"PYTHONPROFILEIMPORTTIME": 1}
    done = run_here("mpich", 2, "sh", "-c", '"$@"; true', "-", BIN / "sharedmap", *MAP, env=env)
    assert done.stdout.count('"default_cost"') == 2
    assert "sharedmap_mpi" in done.stderr and "mpi4py" not in done.stderr


def test_without_the_launchers_library_rank_0_maps_alone():
    env = {"MPI4PY_LIBMPI": "missing"}
    done = run_here("mpich", 2, BIN / "sharedmap", *MAP, env=env)
    assert json.loads(done.stdout)["ranks"] == 48
    assert done.stderr.count("rank 0 works alone") == 1
