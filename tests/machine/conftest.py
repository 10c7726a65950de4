import os

import pytest

from sharedmap_mpi import Machine
from tests.scripts import write_script

SCHEDULER_PREFIXES = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE", "FLUX_", "HWLOC_")


@pytest.fixture(autouse=True)
def launch_host(monkeypatch):
    """Outside any job, on a made-up host of 2 x 4 cores. Call it to choose another host."""
    for name in list(os.environ):
        if name.startswith(SCHEDULER_PREFIXES):
            monkeypatch.delenv(name)

    def become(description, affinity=None):
        monkeypatch.setenv("HWLOC_SYNTHETIC", description)
        if affinity is not None:
            monkeypatch.setenv("HWLOC_THISSYSTEM", "1")
            monkeypatch.setattr(os, "sched_getaffinity", lambda _pid: set(affinity))

    become("pack:2 core:4 pu:1")
    return become


@pytest.fixture
def save(tmp_path):
    """Writes a file whose lines are parted by " / ", or the bytes given."""

    def write(content, name="hosts"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        is_text = isinstance(content, str)
        path.write_bytes(content.replace(" / ", "\n").encode() + b"\n" if is_text else content)
        return path

    return write


@pytest.fixture
def machine_of(save):
    return lambda hosts, **options: Machine.from_hostfile(save(hosts), **options)


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Puts a stand-in for a site's program on the PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def install(name, output, status=0):
        write_script(tmp_path / "bin" / name, f"cat <<'END'\n{output}\nEND\nexit {status}")

    return install
