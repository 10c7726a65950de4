"""Start Python programs under the launchers, on this host or on the fake cluster."""

import os
import subprocess
import sys

import pytest

from tests.cluster import LAUNCHERS, MPI_HOMES, ROOT

LIBRARIES = {"openmpi4": "libmpi.so.40", "mpich": MPI_HOMES / "mpich/lib/libmpi.so.12"}
# Fewer tests run under these.
OTHER_LIBRARIES = {
    "intel": MPI_HOMES / "impi-rt/lib/libmpi.so.12",
    "mvapich": MPI_HOMES / "mvapich/lib/libmpi.so",
}


def launcher_command(library, ranks, *options, env=None):
    """The launcher and its options, with mpi4py pointed at that launcher's library."""
    launcher = LAUNCHERS.get(library, MPI_HOMES / library / "bin/mpiexec")
    if library == "mvapich" and not launcher.exists():
        pytest.skip("needs MVAPICH, which scripts/setup-slow.sh installs")
    settings = {
        "MPI4PY_LIBMPI": (LIBRARIES | OTHER_LIBRARIES)[library],
        "OPENBLAS_NUM_THREADS": 1,
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": 1,  # MPICH's ranks would spin on shared cores
        "I_MPI_WAIT_MODE": 1,  # and so would Intel's
        **(env or {}),
    }
    command = [launcher, "-n", ranks, *options]
    for name, value in settings.items():
        command += ["-x", f"{name}={value}"] if library == "openmpi4" else ["-genv", name, value]
    if library == "openmpi4":
        command += ["--allow-run-as-root", "--oversubscribe"]
    return [str(word) for word in command]


def run_here(library, ranks, *program, env=None, cwd=ROOT, timeout=150):
    # Shared memory only: these ranks have no use for a network.
    local = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader", "UCX_TLS": "self,sm"}
    # UCX would keep a note of every munmap and ended thread, which looks like a leak.
    local |= {"UCX_MEM_EVENTS": "no", "UCX_RCACHE_ENABLE": "n"}
    launcher = launcher_command(library, ranks, env=env)
    return subprocess.run(
        ["timeout", "-k", "5", str(timeout), *launcher, *map(str, program)],
        cwd=cwd,
        env={**os.environ, **local},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def python(*args):
    """Python, such that a rank that fails ends the job and leaves none waiting."""
    return [sys.executable, "-m", "mpi4py", *args]


def pytest_on_ranks(*names):
    """The command that runs modules of tests/comm/ranks inside each rank."""
    options = (
        "--with-mpi -x -q --color=no --noconftest --disable-plugin-autoload -p no:cacheprovider"
    )
    plugins = "-p pytest_mpi -p pytest_timeout"
    modules = [ROOT / "tests/comm/ranks" / f"{name}.py" for name in names]
    return python("-m", "pytest", *options.split(), *plugins.split(), *modules)


def assert_passed_on_all(done, ranks):
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
    assert "skipped" not in done.stdout
