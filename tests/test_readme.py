"""The README's commands, as they stand there."""

import json
import re
import shlex
import shutil
import subprocess
import sys

from tests.cluster import BIN, LAUNCHERS, ROOT

README = (ROOT / "README.md").read_text()
EXAMPLE = (ROOT / "scripts/example").read_text().replace("\\\n", "")


def command_in(text, start):
    return shlex.split(re.search(f"^{re.escape(start)}.*", text, re.MULTILINE)[0], comments=True)


def test_the_example_script_places_its_job(sharedmap, tmp_path):
    assert command_in(README, "scripts/example") == ["scripts/example"]
    for folder in ("hostfiles", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    facts = json.loads(sharedmap(*command_in(EXAMPLE, ".venv/bin/sharedmap")[1:], "--json").stdout)
    assert facts["cost"] < 0.45 * facts["default_cost"]
    assert len((tmp_path / "halo.rankfile").read_text().splitlines()) == 64


def test_the_rankfile_command(sharedmap, tmp_path):
    shutil.copy(ROOT / "hostfiles/two-racks.hostfile", tmp_path / "hosts")
    shutil.copy(ROOT / "examples/halo-64.mtx", tmp_path / "app.mtx")
    assert sharedmap(*command_in(README, "sharedmap rankfile")[1:]).returncode == 0
    lines = (tmp_path / "app.rankfile").read_text().splitlines()
    assert len({line.partition("=")[2] for line in lines}) == 64


def test_the_wrappers_command_places_the_second_run(bed, tmp_path):
    (tmp_path / "hosts").write_text("".join(f"n{host} slots=4\n" for host in range(4)))
    subprocess.run(["mpicc.openmpi", ROOT / "examples/halo.c", "-o", tmp_path / "app"], check=True)
    program, *words = command_in(README, "sharedmap-mpirun mpirun")
    sent = []
    for _ in range(2):
        before = bed.host_bytes()
        done = bed.run(
            BIN / program, *words, "--shuffle", 1, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path}
        )
        assert done.returncode == 0, done.stderr
        sent.append(bed.host_bytes() - before)
    assert sent[1] < 0.8 * sent[0]


def test_the_python_lines(bed, tmp_path):
    (tmp_path / "ring.py").write_text(
        "from mpi4py import MPI\n"
        "comm = MPI.COMM_WORLD\n"
        "state, left, right = comm.rank, (comm.rank - 1) % 4, (comm.rank + 1) % 4\n"
        + re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
        + "assert state == new.rank\n"
        "hosts = new.gather(MPI.Get_processor_name())\n"
        "if hosts: print(sum(hosts[i] != hosts[i - 1] for i in range(4)))\n"
    )
    across_hosts = ["-n", 4, "--host", "n0:2,n1:2", "--map-by", "node"]
    done = bed.run(LAUNCHERS["openmpi4"], *across_hosts, sys.executable, tmp_path / "ring.py")
    assert done.stdout == "2\n", done.stderr
