import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests import stand_ins
from tests.cluster import MPI_HOMES
from tests.launch.support import WRAPPER, write_teams
from tests.made_up import one_core_each, probe_output
from tests.scripts import write_script

_STAND_IN = """#!{python} -IS
import json, os, sys, time
if sys.argv[1:] == ["--version"]:
    sys.exit(print({version!r}, end=""))
if any("sharedmap-slot" in word for word in sys.argv):
    print(*sys.argv[1:], file=open("surveys", "a"))
    print(open("answers").read(), flush=True)
    sys.exit(time.sleep(float(os.environ.get("LINGER", 0))))
paths = [word.rpartition("=")[2].removesuffix(":oversubscribe") for word in sys.argv[1:]]
ours = [path for path in paths if "/sharedmap-" in path and os.path.isfile(path)]
files = [open(path, errors="replace").read() for path in ours]
print(json.dumps({{"argv": sys.argv[1:], "files": files}}))
"""


@pytest.fixture(scope="session")
def cluster(bed):
    bed.start_slurm()
    return bed


@pytest.fixture
def stand_in(tmp_path):
    """Runs the wrapper where `mpirun` only reports its arguments, and no host is contacted.

    It answers a survey with the file `answers`, and notes it in `surveys`.
    """
    (tmp_path / "answers").write_text(probe_output(one_core_each({"ash": 4, "elm": 4})))
    (tmp_path / "bin").mkdir()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "hosts").write_text("ash slots=4\nelm slots=4\n")
    write_teams(tmp_path / "app.mtx", [4, 4])
    write_script(tmp_path / "app", "true")

    def run(*args, version="mpirun (Open MPI) 4.1.6\n", env=None, command=WRAPPER):
        launcher = tmp_path / "bin/mpirun"
        launcher.write_text(_STAND_IN.format(python=sys.executable, version=version))
        launcher.chmod(0o755)
        settings = {"PATH": f"{tmp_path}/bin:/usr/bin:/bin", "TMPDIR": str(tmp_path / "tmp")}
        done = subprocess.run(
            [command, *map(str, args)],
            cwd=tmp_path,
            env={**os.environ, **settings, **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        seen = json.loads(done.stdout) if done.stdout.startswith("{") else {"argv": None}
        return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr, **seen)

    return run


@pytest.fixture(scope="session")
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


@pytest.fixture(scope="session")
def cray_programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cray")
    stand_ins.build(folder)
    return folder
