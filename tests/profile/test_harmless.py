"""A program does with the recorder what it does without, and is still recorded."""

import re
import shutil
import subprocess
import sys
import textwrap

import pytest

from sharedmap_mpi.profile.recorder.library import install_library, preload_prefix
from sharedmap_mpi.profile.recorder.records import read_records
from tests.cluster import MPI_HOMES
from tests.profile.jobs import C_COMPILERS, PROGRAMS, build, launcher, pairs_of, shared
from tests.profile.recording import collectives_of, recorded, run_recorded

TWO = launcher("openmpi4", 2)
ONE_SEND = {(0, 1): (400, 1)}
SEND_IN_PYTHON = """
from mpi4py import MPI
world = MPI.COMM_WORLD
world.Recv(bytearray(400)) if world.rank else world.Send(bytes(400), 1)
"""


@pytest.fixture(scope="module", params=["openmpi4", pytest.param("mpich", marks=pytest.mark.slow)])
def awkward(request, tmp_path_factory):
    program = tmp_path_factory.mktemp("awkward") / "app"
    build(C_COMPILERS[request.param], PROGRAMS / "awkward.c", program, "-pthread", "-w")
    return launcher(request.param, 2), program


@pytest.fixture
def library(tmp_path, cache_home):
    return install_library(tmp_path)


@pytest.mark.parametrize(
    "case", ["delete_callback", "errors", "looking_up", "forking", "many_threads"]
)
def test_awkward_programs(user, awkward, case):
    start, program = awkward
    bare = user.run(*start, program, case)
    done, folder = run_recorded(user, start, program, case)
    assert (done.returncode, done.stdout) == (0, bare.stdout), done.stderr
    assert bare.stdout not in ("", "-1\n")
    profile = read_records(folder)
    assert (pairs_of(profile), profile.partial) == (ONE_SEND, "")
    if case == "delete_callback":
        assert ("barrier", (1, 0), 0, True, 1, 0, None) in collectives_of(profile)
        assert ("bcast", (0, 1), 0, True, 1, 4, None) in collectives_of(profile)
    if case == "many_threads":
        assert collectives_of(profile) == {("barrier", (0, 1), 0, True, 20, 0, None)}


def test_a_tight_loop_is_counted_exactly(user, awkward):
    own = {(rank, rank): (300_000, 50_000) for rank in (0, 1)}
    assert pairs_of(recorded(user, *awkward, "tight_loop")) == own | ONE_SEND


def test_a_tight_loop_of_sums_is_counted_exactly(user, awkward):
    assert collectives_of(recorded(user, *awkward, "tight_sums")) == {
        ("allreduce", members, 0, True, calls, 8000, None)
        for members in ((0, 1), (1, 0))
        for calls in (1000, 2000)
    }


def test_another_thread_may_free_the_handles_of_a_call(user, awkward):
    pairs = pairs_of(recorded(user, *awkward, "freed_meanwhile"))
    assert {pair: counts for pair, counts in pairs.items() if counts[0]} == ONE_SEND


def test_a_limit_on_file_size_does_not_end_a_rank(user, awkward):
    done, _ = run_recorded(user, *awkward, "no_more_files")
    assert (done.returncode, done.stdout) == (0, "0\n")


@pytest.mark.parametrize(
    "binding", ["os.RTLD_NOW", pytest.param("os.RTLD_LAZY", marks=pytest.mark.slow)]
)
def test_a_serial_stand_in_for_mpi_keeps_its_own_calls(user, binding):
    """MUMPS's libmpiseq says that every process is rank 0, and can be started again and again."""
    source = "int solve() { int rank = 9; MPI_Init(0, 0); MPI_Comm_rank(0, &rank); return rank; }"
    source += "int end() { return MPI_Finalize(); }"
    shared(user.folder, "solver", source, "-Wl,--no-as-needed", "-lmpiseq_seq")
    script = f"""
import _ctypes, ctypes, os
solver = ctypes.CDLL(None, handle=_ctypes.dlopen("./solver.so", {binding}))
assert (solver.solve(), solver.end()) == (0, 0)
from mpi4py import MPI
assert (solver.solve(), solver.end()) == (0, 0)
{SEND_IN_PYTHON}"""
    profile = recorded(user, TWO, sys.executable, "-c", script)
    assert (pairs_of(profile), profile.partial) == (ONE_SEND, "")


def test_calls_through_ctypes_are_recorded(user):
    script = f"""
        import ctypes
        mpi = ctypes.CDLL("{MPI_HOMES}/mpich/lib/libmpi.so.12")
        WORLD, BYTE, rank = 0x44000000, 0x4C00010D, ctypes.c_int()
        mail, status = ctypes.create_string_buffer(400), ctypes.create_string_buffer(64)
        mpi.MPI_Init(None, None)
        mpi.MPI_Comm_rank(WORLD, ctypes.byref(rank))
        if rank.value:
            mpi.MPI_Recv(mail, 400, BYTE, 0, 0, WORLD, status)
        else:
            mpi.MPI_Send(mail, 400, BYTE, 1, 0, WORLD)
        mpi.MPI_Finalize()
    """
    profile = recorded(user, launcher("mpich", 2), sys.executable, "-c", textwrap.dedent(script))
    assert (pairs_of(profile), profile.partial) == (ONE_SEND, "")


def test_plug_ins_and_constructors(user):
    """MPI starts before the recorder does. The plug-in is found through the program's own search
    path, is never asked for a symbol, and has no table of calls."""
    mpicc = C_COMPILERS["openmpi4"]
    early = "void (*task)(); __attribute__((constructor)) void start() { MPI_Init(0, 0); }"
    late = """#include <mpi.h>
        extern void (*task)();
        static void send() {
            int rank, mail[100];
            MPI_Comm_rank(MPI_COMM_WORLD, &rank);
            rank ? MPI_Recv(mail, 100, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE)
                 : MPI_Send(mail, 100, MPI_INT, 1, 0, MPI_COMM_WORLD);
        }
        __attribute__((constructor)) static void enlist() { task = send; }"""
    (user.folder / "app.c").write_text("""#include <dlfcn.h>
        #include <mpi.h>
        extern void (*task)();
        int main() {
            if (!dlopen("late.so", RTLD_LAZY)) return 1;
            MPI_Barrier(MPI_COMM_WORLD);
            task();
            return MPI_Finalize();
        }""")
    first = shared(user.folder, "early", early, compiler=mpicc)
    shared(user.folder, "late", late, "-fno-plt", "-Wl,-z,now,--hash-style=sysv", compiler=mpicc)
    flags = ("-no-pie", "-fno-pie", "-Wl,--no-as-needed,-rpath,$ORIGIN", first)
    build(mpicc, "app.c", user.folder / "app", *flags)
    profile = recorded(user, TWO, "./app")
    assert (pairs_of(profile), profile.partial) == (ONE_SEND, "")


def test_a_constructor_may_wait_for_a_thread_that_communicates(user):
    plug_in = """#include <pthread.h>
        extern void *talk(void *);
        __attribute__((constructor)) static void start() {
            pthread_t thread;
            pthread_create(&thread, 0, talk, 0), pthread_join(thread, 0);
        }"""
    (user.folder / "app.c").write_text("""#include <dlfcn.h>
        #include <mpi.h>
        void *talk(void *unused) { return MPI_Barrier(MPI_COMM_WORLD), unused; }
        int main() {
            MPI_Init_thread(0, 0, MPI_THREAD_SERIALIZED, &(int){0});
            return !dlopen("./late.so", RTLD_NOW) || MPI_Finalize();
        }""")
    shared(user.folder, "late", plug_in)
    build(C_COMPILERS["openmpi4"], "app.c", user.folder / "app", "-rdynamic")
    profile = recorded(user, TWO, "timeout", 60, "./app")
    assert collectives_of(profile) == {("barrier", (0, 1), 0, True, 1, 0, None)}


def test_a_hardened_program_that_is_linked_with_another_tool(user):
    mpicc, hardened = C_COMPILERS["openmpi4"], "-Wl,-z,relro,-z,now"
    source = (PROGRAMS / "other_tool.c").read_text()
    tool = shared(user.folder, "tool", source, hardened, compiler=mpicc)
    build(mpicc, PROGRAMS / "ending.c", user.folder / "app", hardened, "-Wl,--no-as-needed", tool)
    done, folder = run_recorded(user, TWO, "./app")
    assert (done.returncode, done.stdout) == (0, "the other tool saw a send\n")
    assert pairs_of(read_records(folder)) == ONE_SEND


def test_a_preload_that_loads_only_into_the_program_is_left_alone(user, ending):
    source = "extern int ompi_mpi_comm_world; int *world = &ompi_mpi_comm_world;"
    preload = f"LD_PRELOAD={shared(user.folder, 'tool', source)}"
    done = user.wrapper(*TWO, "-x", preload, ending, "fail")
    assert done.returncode == 3
    assert f"fails with {preload}. Add that to $LD_PRELOAD in a script" in done.stderr
    script = f'{preload}:$LD_PRELOAD LD_BIND_NOW=1 exec "$0"'
    assert pairs_of(user.record(*TWO, "sh", "-c", script, ending)) == ONE_SEND


def test_a_library_that_looks_for_the_next_definition_finds_the_same(library, tmp_path):
    source = (
        '#include <dlfcn.h>\nint value() { return 1 + ((int (*)())dlsym(RTLD_NEXT, "value"))(); }'
    )
    outer = shared(tmp_path, "outer", source, "-D_GNU_SOURCE")
    inner = shared(tmp_path, "inner", "int value() { return 41; }")
    (tmp_path / "app.c").write_text("int value(); int main() { return value(); }")
    program = build(["gcc", "-Wl,--no-as-needed", outer, inner], "app.c", tmp_path / "app")
    assert subprocess.run([*preload_prefix(library), program], timeout=60).returncode == 42


def test_it_replaces_no_symbol_and_needs_only_glibc_2_17(library):
    table = subprocess.run(
        ["readelf", "-Wd", "--dyn-syms", library], capture_output=True, text=True
    )
    versions = {tuple(map(int, v.split("."))) for v in re.findall(r"@GLIBC_([\d.]+)", table.stdout)}
    assert max(versions) <= (2, 17)
    exported = re.findall(r"(?:GLOBAL|WEAK) +DEFAULT +\d+ (\w+)", table.stdout)
    assert sorted(exported) == ["__asan_default_options", "sharedmap_pairs"]
    needed = re.findall(r"Shared library: \[(.*)\]", table.stdout)
    assert [name for name in needed if not name.startswith("ld")] == ["libc.so.6"]


def test_a_program_with_musl_starts(library, tmp_path):
    (tmp_path / "app.c").write_text("int main() { return 42; }")
    program = build(["musl-gcc"], "app.c", tmp_path / "app")
    done = subprocess.run([*preload_prefix(library), program], capture_output=True)
    assert (done.returncode, done.stderr) == (42, b"")


def test_a_library_of_another_processor_is_not_preloaded(library):
    code = library.read_bytes()
    library.write_bytes(code[:18] + b"\x02\x00" + code[20:])
    done = subprocess.run([*preload_prefix(library), "echo", "ran"], capture_output=True)
    assert (done.stdout, done.stderr) == (b"ran\n", b"")


def test_a_container_that_drops_the_recorder_gets_one_line(user, ending):
    done = user.profile(*TWO, "chroot", "/", "env", "-u", "LD_PRELOAD", ending)
    (line,) = done.stderr.splitlines()
    assert f"nothing was recorded in the container. Mount {user.folder} in it" in line


@pytest.mark.parametrize("mount", ["-t tmpfs none", "-o bind,ro records", "-o bind,noexec records"])
def test_a_container_that_cannot_use_the_folder_runs_and_gets_one_line(user, ending, mount):
    (user.folder / "records").mkdir()
    enter = ("unshare", "--mount", "sh", "-c", f'mount {mount} records && exec "$@"', "sh")
    place = {"SHAREDMAP_RECORD_DIR": user.folder / "records"}
    done = user.wrapper(*TWO, *enter, "chroot", "/", ending, env=place)
    assert done.returncode == 0
    _, line = (line for line in done.stderr.splitlines() if "ld.so" not in line)
    assert f"Mount {user.folder}/records in it, writable" in line


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_in_an_older_debian_with_the_environment_cleared(user):
    """The way of the manual, with chroot for a container: Debian 11 and its MPICH."""
    root = user.folder / "root"
    debian = ["debootstrap", "--variant=minbase", "--include=libmpich12", "--download-only"]
    subprocess.run([*debian, "--no-merged-usr", "bullseye", root], check=True, capture_output=True)
    for package in root.glob("var/cache/apt/archives/*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, root], check=True)
    # The host's start-up code would ask for its own glibc.
    (user.folder / "start.c").write_text(
        "int main(int, char **); void exit(int);"
        "__attribute__((force_align_arg_pointer)) void _start() { exit(main(0, 0)); }"
    )
    build(C_COMPILERS["mpich4"], PROGRAMS / "ending.c", root / "app", "-nostartfiles", "../start.c")
    records = user.folder / "records"
    for folder in (records, root / records.relative_to("/")):
        folder.mkdir(parents=True)
    enter = (
        f"mount --bind {records} {root}{records} && mount --rbind /dev {root}/dev && "
        f"mount -t proc proc {root}/proc && mount -t sysfs sys {root}/sys && "
        f"cp /etc/hosts {root}/etc && exec chroot {root} env -i $(env | grep -E '^(PMI|UCX|FI)_') "
        'LD_PRELOAD="${LD_PRELOAD%%:*}" /app'
    )
    start = (*launcher("mpich4", 2), "unshare", "--mount", "sh", "-c", enter)
    assert pairs_of(user.record(*start, env={"SHAREDMAP_RECORD_DIR": records})) == ONE_SEND
    shutil.rmtree(root)
