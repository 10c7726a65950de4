"""Building test programs for each MPI, and recording them on the fake cluster."""

import json
import subprocess
from pathlib import Path

from sharedmap_mpi.traffic.formats.profile import parse_profile
from tests.cluster import BIN, LAUNCHERS, MPI_HOMES

PROGRAMS = Path(__file__).with_name("programs")
PHASES = Path(__file__).with_name("workloads") / "phases.c"
LAUNCHER_OF = {
    **LAUNCHERS,
    "mpich4": Path("/usr/bin/mpiexec.mpich"),  # unlike the wheel, it has Fortran bindings
    "standard-abi": LAUNCHERS["mpich"],
}
C_COMPILERS = {
    "openmpi4": ["mpicc.openmpi"],
    "openmpi5": [MPI_HOMES / "openmpi/bin/mpicc"],
    "mpich": [MPI_HOMES / "mpich/bin/mpicc"],
    "standard-abi": [MPI_HOMES / "mpich/bin/mpicc_abi"],
    "mpich4": ["mpicc.mpich"],
    # Intel's wheel has no headers, but its library takes programs built with MPICH's.
    "intel": [
        *("gcc", "-DNO_PARTITIONS", f"-I{MPI_HOMES}/mpich/include", "-Wl,--no-as-needed"),
        *(f"{MPI_HOMES}/impi-rt/lib/libmpi.so.12", f"-Wl,-rpath,{MPI_HOMES}/impi-rt/lib"),
    ],
}


def build(compiler, source, program, *flags):
    subprocess.run([*compiler, *flags, "-o", program, source], check=True, cwd=Path(program).parent)
    return program


def shared(folder, name, source, *flags, compiler=("gcc",)):
    (folder / f"{name}.c").write_text(source)
    return build(
        compiler, f"{name}.c", folder / f"{name}.so", "-O2", "-shared", "-fPIC", "-w", *flags
    )


def launcher(mpi, ranks, hosts=("n0",)):
    """The start of a command that deals `ranks` evenly to `hosts`."""
    each = -(-ranks // len(hosts))
    if mpi.startswith("openmpi"):
        return [LAUNCHER_OF[mpi], "-n", ranks, "--host", ",".join(f"{h}:{each}" for h in hosts)]
    return [LAUNCHER_OF[mpi], "-n", ranks, "-hosts", ",".join(hosts), "-ppn", each]


def pairs_of(profile):
    """{(source, target): (bytes, messages)}"""
    columns = (profile.sources, profile.targets, profile.volumes, profile.messages)
    return {(s, t): (v, m) for s, t, v, m in zip(*(c.tolist() for c in columns), strict=True)}


def read_profile(path):
    return parse_profile(Path(path).read_bytes(), path)


class User:
    """Someone on the launch host, with a working directory and a cache of their own."""

    def __init__(self, bed, folder, cache):
        self.bed, self.folder, self.cache = bed, Path(folder), Path(cache)

    def run(self, *args, env=None):
        settings = {"XDG_CACHE_HOME": self.cache, **(env or {})}
        return self.bed.run(*args, env=settings, cwd=self.folder, timeout=300)

    def profile(self, *command, options=(), env=None):
        return self.run(
            BIN / "sharedmap", "profile", "-o", "out.mtx", *options, "--", *command, env=env
        )

    def wrapper(self, *args, env=None):
        return self.run(BIN / "sharedmap-mpirun", *args, env=env)

    def across_racks(self, mpi, ranks):
        """The start of a command that deals `ranks` to two hosts in each of two racks."""
        slots = "{} slots={}" if mpi.startswith("openmpi") else "{}:{}"
        hosts = [slots.format(f"n{host}", ranks // 4) for host in range(4)]
        hostfile = self.folder / f"{mpi}.hosts"
        hostfile.write_text("\n".join(["# rack=r0", *hosts[:2], "# rack=r1", *hosts[2:], ""]))
        return [LAUNCHER_OF[mpi], "-n", ranks, "-hostfile", hostfile]

    def on_the_links(self, *command, env=None):
        """Run a command. Return its result, and the bytes that left the nodes and the racks."""
        counters = {"node": self.bed.host_bytes, "rack": self.bed.uplink_bytes}
        before = {level: read() for level, read in counters.items()}
        done = self.run(*command, env=env)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr
        return done, {level: read() - before[level] for level, read in counters.items()}

    def phases(self, mpi):
        """Build workloads/phases.c."""
        return build(C_COMPILERS[mpi], PHASES, self.folder / "phases")

    def history(self):
        return json.loads(self.run(BIN / "sharedmap", "history", "--json").stdout)["runs"]

    def entries(self):
        return sorted(self.cache.glob("sharedmap/profiles/*"))

    def record(self, *command, **how):
        """The complete profile of a run that must succeed."""
        done = self.profile(*command, **how)
        assert done.returncode == 0, done.stderr
        profile = read_profile(self.folder / "out.mtx")
        assert not profile.partial, profile.partial
        return profile
