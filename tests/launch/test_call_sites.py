"""Open MPI 4's header puts MPI_Comm_spawn into every C++ program. Only a real call counts."""

import platform
import subprocess

import pytest

from sharedmap_mpi.program.spawning import _makes_the_call

CALLS = {
    "nothing": "",
    "C": "MPI_Comm_spawn(argv[0], MPI_ARGV_NULL, 2, MPI_INFO_NULL, 0, MPI_COMM_WORLD, &other, 0);",
    "C++": "MPI::COMM_WORLD.Spawn(argv[0], MPI::ARGV_NULL, 2, MPI::INFO_NULL, 0);",
}
PROGRAM = """#include <mpi.h>
int main(int argc, char **argv) {{ MPI_Comm other; MPI_Init(0, 0); {} return MPI_Finalize(); }}"""


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("flags", ["-O0", "-O2 -s -fno-plt", "-O2 -shared -fPIC -Wl,-z,ibtplt"])
def test_only_a_real_call_counts(tmp_path, call, flags):
    command = ["mpicxx.openmpi", *flags.split(), "-o", tmp_path / "app", "-x", "c++", "-"]
    subprocess.run(command, input=PROGRAM.format(CALLS[call]), text=True, check=True)
    assert b"MPI_Comm_spawn" in (tmp_path / "app").read_bytes()
    in_doubt = platform.machine() != "x86_64"
    assert _makes_the_call(str(tmp_path / "app")) == (call != "nothing" or in_doubt)
