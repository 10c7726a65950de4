import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.launch.support import WRAPPER, write_teams

_STAND_IN = """#!{python} -IS
import json, os, sys
if sys.argv[1:] == ["--version"]:
    sys.exit(print({version!r}, end=""))
paths = [word.rpartition("=")[2] for word in sys.argv[1:]]
files = [open(path).read() for path in paths if "/sharedmap-" in path and os.path.isfile(path)]
print(json.dumps({{"argv": sys.argv[1:], "files": files}}))
"""


@pytest.fixture(scope="session")
def cluster(bed):
    bed.start_slurm()
    return bed


@pytest.fixture
def stand_in(tmp_path):
    """Runs the wrapper where `mpirun` only reports its arguments, and no host is contacted."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "hosts").write_text("ash slots=4\nelm slots=4\n")
    write_teams(tmp_path / "app.mtx", [4, 4])

    def run(*args, version="mpirun (Open MPI) 4.1.6\n", env=None, command=WRAPPER):
        launcher = tmp_path / "bin/mpirun"
        launcher.write_text(_STAND_IN.format(python=sys.executable, version=version))
        launcher.chmod(0o755)
        settings = {"PATH": f"{tmp_path}/bin:/usr/bin:/bin", "TMPDIR": str(tmp_path / "tmp")}
        done = subprocess.run(
            [command, *map(str, args)],
            cwd=tmp_path,
            env={**os.environ, **settings, **(env or {})},
            capture_output=True,
            text=True,
        )
        seen = json.loads(done.stdout) if done.stdout.startswith("{") else {"argv": None}
        return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr, **seen)

    return run
