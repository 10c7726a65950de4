"""The C and Fortran interface, built as users build it, and run under real launchers."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sharedmap_mpi.c_interface import flags
from tests.cluster import BIN, MPI_HOMES, ROOT
from tests.comm.launching import LIBRARIES, launcher_command, python, run_here
from tests.scripts import write_script

HERE = Path(__file__).parent
slow = pytest.mark.slow
DEBIAN = {"openmpi4": "openmpi", "mpich": "mpich"}
STRICT = "-Wall -Wextra -Werror"
C = f"{STRICT} $(sharedmap config --cflags) {{}} $(sharedmap config --libs)"
FORTRAN = "$(sharedmap config --fortran) {}"
LANGUAGES = {
    "C": ("mpicc", "-std=c99 -pedantic " + C.format(HERE / "orders.c")),
    "C++": ("mpicxx", "-DOMPI_SKIP_MPICXX " + C.format(HERE / "orders.c")),
    "mpi": ("mpifort", FORTRAN.format(f"-DMODULE=mpi -DCOMM=integer {HERE}/orders.F90")),
    "mpi_f08": (
        "mpifort",
        FORTRAN.format(f"-DMODULE=mpi_f08 '-DCOMM=type(MPI_Comm)' {HERE}/orders.F90")
        + " $(sharedmap config --libs)",
    ),
}
WITH_US = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"}


def shell(line, folder):
    done = subprocess.run(line, shell=True, cwd=folder, env=WITH_US, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def build(library, compiler, arguments, folder):
    shell(f"{compiler}.{DEBIAN[library]} {arguments} -o app", folder)
    return folder / "app"


def on_four_hosts(bed, library, ranks, *program):
    """Run with the ranks dealt to the hosts in turn, which parts most neighbours."""
    hosts = ",".join(f"n{host}:{ranks // 4}" for host in range(4))
    dealt = (
        ["-H", hosts, "--map-by", "node"] if library == "openmpi4" else ["-hosts", "n0,n1,n2,n3"]
    )
    # Debian's MPICH has the Fortran modules but hangs between hosts, so the wheel's takes its name.
    link, wheel = bed.folder / "libmpich.so.12", MPI_HOMES / "mpich/lib"
    if not link.exists():
        link.symlink_to(LIBRARIES["mpich"])
    env = {"LD_LIBRARY_PATH": f"{bed.folder}:{wheel}/mpich"} if library == "mpich" else {}
    done = bed.run(*launcher_command(library, ranks, *dealt, env=env), *program, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return sorted(done.stdout.splitlines())


@pytest.fixture(scope="module")
def by_python(bed):
    found = {}

    def orders(library):
        if library not in found:
            found[library] = on_four_hosts(bed, library, 8, *python(HERE / "orders.py"))
        return found[library]

    return orders


@pytest.mark.parametrize(
    ("library", "language"),
    [
        pytest.param(library, language, marks=[] if (library, language) in quick else slow)
        for quick in [[("openmpi4", "C"), ("openmpi4", "mpi_f08"), ("mpich", "mpi")]]
        for library in DEBIAN
        for language in LANGUAGES
    ],
)
def test_each_language_gets_the_order_of_the_python_calls(
    bed, by_python, tmp_path, library, language
):
    program = build(library, *LANGUAGES[language], tmp_path)
    lines = on_four_hosts(bed, library, 8, program)
    assert lines == by_python(library)
    assert [line.split()[1] for line in lines] != list("01234567")


@pytest.mark.parametrize("library", ["openmpi4", pytest.param("mpich", marks=slow)])
@pytest.mark.parametrize("example", ["cart_halo.c", "ring.f90"])
def test_an_example_sends_fewer_bytes_for_the_same_result(bed, tmp_path, library, example):
    compiler, line = ("mpicc", C) if example.endswith(".c") else ("mpifort", FORTRAN)
    program = build(library, compiler, line.format(ROOT / "examples" / example), tmp_path)
    counts, results = [bed.host_bytes()], []
    for words in (["plain"], []):
        results.append(on_four_hosts(bed, library, 16 if "f90" in example else 12, program, *words))
        counts.append(bed.host_bytes())
    assert results[0] == results[1] != []
    assert counts[2] - counts[1] < 0.7 * (counts[1] - counts[0])


@pytest.mark.parametrize("library", DEBIAN)
def test_wrong_arguments_on_one_rank_are_an_error_on_all(tmp_path, library):
    done = run_here(library, 3, build(library, "mpicc", C.format(HERE / "wrong.c"), tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("sharedmap: wrong arguments on rank") == done.stderr.count("\n") == 11


@pytest.fixture(scope="module")
def built_with_own_python(tmp_path_factory):
    """The C example, whose mapper is started by the file `python` beside it."""
    folder = tmp_path_factory.mktemp("with space")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "executable", str(folder / "python"))
        words = [*flags.include_flags(), str(ROOT / "examples/cart_halo.c"), *flags.link_flags()]
    program = build("openmpi4", "mpicc", shlex.join(words), folder)
    return program, run_here("openmpi4", 4, program, "plain").stdout


@pytest.mark.parametrize(
    ("script", "env", "cause"),
    [
        (None, {}, "the mapper did not answer"),
        (f'exec {sys.executable} -S "$@"', {}, "the mapper did not answer"),
        ("kill -9 $$", {}, "the mapper did not answer"),
        (r"printf '\4\0\0\0'; head -c 16 /dev/zero", {}, "the mapper did not answer"),
        ("exec sleep 100", {"SHAREDMAP_MAX_DELAY": 1}, "the mapper took too long"),
        (f'exec {sys.executable} "$@"', {"SHAREDMAP_HOST_PATTERN": "("}, "pattern"),
    ],
    ids=["no Python", "no package", "killed", "no permutation", "hangs", "wrong setting"],
)
def test_a_program_ends_well_when_the_mapper_fails(built_with_own_python, script, env, cause):
    program, result = built_with_own_python
    program.with_name("python").unlink(missing_ok=True)
    if script:
        write_script(program.with_name("python"), script)
    done = run_here("openmpi4", 4, program, env=env, timeout=30)
    assert (done.returncode, done.stdout) == (0, result)
    [line] = done.stderr.splitlines()
    assert line.startswith("sharedmap: the ranks keep their old order: ") and cause in line


def test_cmake_finds_the_package_and_builds_both_examples(tmp_path):
    for example in ("CMakeLists.txt", "cart_halo.c", "ring.f90"):
        shutil.copy(ROOT / "examples" / example, tmp_path)
    shell("cmake -B build -DMPI_EXECUTABLE_SUFFIX=.openmpi . && cmake --build build", tmp_path)
    for program in ("cart_halo", "ring"):
        done = run_here("openmpi4", 2, tmp_path / "build" / program)
        assert (done.returncode, done.stderr, "first" in done.stdout) == (0, "", True)
