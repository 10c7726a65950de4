"""The fake cluster of tests/bed, and the MPI libraries that run on it, for tests and benchmarks."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SHAREDMAP_TEST_DATA", ROOT.parent / "shared" / "data"))
BIN = Path(sys.executable).parent
# One environment for each MPI wheel, since each brings its own mpiexec.
MPI_HOMES = Path(os.environ.get("BED_VENVS", ROOT / ".venv" / "mpi"))
LAUNCHERS = {
    "openmpi4": Path("/usr/bin/mpirun.openmpi"),
    "openmpi5": MPI_HOMES / "openmpi/bin/mpirun",
    "mpich": MPI_HOMES / "mpich/bin/mpiexec",
    "intel": MPI_HOMES / "impi-rt/bin/mpiexec",
}
OS_CPU_OF_CORE = (0, 2, 4, 6, 1, 3, 5, 7)
# Open MPI says this now and then on a busy machine, when its ssh child runs first. It does no harm.
LOST_RACE = re.compile(r"\[\S+\] plm:[rs]sh: Warning: setpgid\(\d+,\d+\) failed in parent .*\n")


class Bed:
    """Hosts n0 to n3 of 2 x 4 cores in racks r0 and r1, and the launch host `head`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.hostfile = self.folder / "hostfile"
        self.environment = {**os.environ, "BED_RUN": str(folder)}

    def script(self, name, *args):
        command = ["bash", ROOT / "tests/bed" / name, *args]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def command(self, *args, env=None):
        """The argument list that runs `args` on the launch host; start it with `environment`."""
        settings = [f"{name}={value}" for name, value in (env or {}).items()]
        return ["bash", str(ROOT / "tests/bed/bed.sh"), "run", "env", *settings, *map(str, args)]

    def run(self, *args, env=None, cwd=None, input="", timeout=120):
        done = subprocess.run(
            self.command("timeout", "-k", 5, timeout, *args, env=env),
            env=self.environment,
            cwd=cwd,
            input=input,
            capture_output=True,
            text=True,
        )
        done.stderr = LOST_RACE.sub("", done.stderr)
        return done

    def start_slurm(self):
        self.script("slurm.sh")

    def host_bytes(self):
        return int(self.script("bed.sh", "bytes", "hosts"))

    def uplink_bytes(self):
        return int(self.script("bed.sh", "bytes"))

    @contextlib.contextmanager
    def slow_uplink(self, rate):
        self.script("bed.sh", "rate", rate)
        try:
            yield
        finally:
            self.script("bed.sh", "rate", "off")


@contextlib.contextmanager
def running_bed():
    bed = Bed(tempfile.mkdtemp(prefix="bed-"))
    try:
        bed.script("bed.sh", "up")
        yield bed
    finally:
        bed.script("bed.sh", "down")
        shutil.rmtree(bed.folder, ignore_errors=True)
