"""One rank on a simulated MPI, among sanitizers, tight limits and file systems that fail."""

import os
import subprocess

import pytest

from sharedmap_mpi.profile.recorder.library import install_library, preload_prefix
from sharedmap_mpi.profile.recorder.records import NoRecords, read_records
from tests.profile.jobs import PROGRAMS, build, pairs_of, shared

SOURCE = """
#include <fcntl.h>
#include <glob.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>
extern char ompi_mpi_comm_world[];
void *communicator(int, int, int *);
int PMPI_Init(void *), PMPI_Send(void *, int, long, int, int, void *), PMPI_Finalize(void);
int PMPI_Type_free(long *);
void *send_one(void *type) { PMPI_Send(0, 1, (long)type, 1, 0, ompi_mpi_comm_world); return 0; }
char *record(void) { glob_t found; glob("*.record", 0, 0, &found); return found.gl_pathv[0]; }
int main(void) {
    static int members[] = {0, 1};
    BEFORE;
    PMPI_Init(communicator(2, 0, members));
    send_one((void *)8);
    DURING;
    return PMPI_Finalize();
}
"""
ONE_SEND = {(0, 1): (8, 1)}
UNTIL_SAVED = "for (struct stat s; !stat(record(), &s) && !s.st_size;) usleep(10000)"


@pytest.fixture
def run_rank(simulated_mpi, tmp_path, cache_home):
    """Runs statements of C after the rank's one send, and `before` its start. It must end well."""
    prefix = preload_prefix(install_library(tmp_path))

    def run(during="", before="", flags=(), script='exec "$@"'):
        (tmp_path / "app.c").write_text(SOURCE.replace("BEFORE", before).replace("DURING", during))
        build(["gcc", *flags, "-Wl,--no-as-needed", simulated_mpi], "app.c", tmp_path / "app")
        command = [*prefix, "bash", "-c", script, "bash", "./app"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run


class TestOpenMpi6:
    @pytest.fixture
    def simulated_mpi(self, tmp_path):
        (tmp_path / "inner.c").write_text("long ompi_mpi_comm_world[3], ompi_mpi_comm_null[3];")
        compiler = ["cc", "-shared", "-fPIC", "-DVERSION_6"]
        inner = build(compiler, tmp_path / "inner.c", tmp_path / "libopen_mpi.so")
        source = PROGRAMS / "simulated_mpi.c"
        return build([*compiler, "-Wl,--no-as-needed", inner], source, tmp_path / "libmpi.so")

    def test_the_world_may_be_in_a_second_library(self, run_rank, tmp_path):
        run_rank(flags=["-Wl,--no-as-needed", tmp_path / "libopen_mpi.so"])
        assert pairs_of(read_records(tmp_path)) == ONE_SEND


def test_a_type_is_not_freed_while_its_size_is_asked_for(run_rank, tmp_path):
    run_rank("""
        extern _Atomic int asked_slowly;
        pthread_t thread;
        pthread_create(&thread, 0, send_one, (void *)999);
        while (!asked_slowly) usleep(1000);
        PMPI_Type_free(&(long){999});
        pthread_join(thread, 0)""")
    assert pairs_of(read_records(tmp_path)) == {(0, 1): (8 + 999, 2)}


def test_address_sanitizer_with_options_from_a_script(run_rank, tmp_path):
    script = 'ASAN_OPTIONS=detect_leaks=0 exec "$@"'
    run_rank(UNTIL_SAVED, flags=["-fsanitize=address"], script=script)
    assert pairs_of(read_records(tmp_path)) == ONE_SEND


def test_thread_sanitizer_finds_nothing_to_report(run_rank, tmp_path):
    reading = 'fopen("app.c", "r"); usleep(700000)'
    run_rank(reading, flags=["-fsanitize=thread"], script='exec setarch -R "$@"')
    with pytest.raises(NoRecords):
        read_records(tmp_path)


def test_a_large_stack_limit_takes_no_memory_from_the_program(run_rank, tmp_path):
    script = 'ulimit -Ss 1000000 && ulimit -v 1500000 && exec "$@"'
    run_rank(f"if (!malloc(1000 << 20)) abort(); {UNTIL_SAVED}", script=script)
    assert pairs_of(read_records(tmp_path)) == ONE_SEND


def test_large_thread_local_variables_leave_the_saving_thread_a_stack(run_rank, tmp_path):
    run_rank(f"static __thread volatile char large[1 << 22]; large[0] = 1; {UNTIL_SAVED}")
    assert pairs_of(read_records(tmp_path)) == ONE_SEND


def test_a_rank_that_can_have_no_thread_saves_at_its_end(run_rank, tmp_path):
    """The thread's stack does not fit, since it would have to hold the variable once more."""
    large = "static __thread volatile char large[1 << 27]; large[0] = 1"
    threads = 'glob_t all; glob("/proc/self/task/*", 0, 0, &all); printf("%zu", all.gl_pathc)'
    assert run_rank(threads, before=large, script='ulimit -v 200000 && exec "$@"') == "1"
    assert pairs_of(read_records(tmp_path)) == ONE_SEND


def test_a_tool_that_pins_threads_sees_only_the_programs(run_rank, tmp_path):
    tool = shared(tmp_path, "pin", 'int puts(); int pthread_create() { return puts("pinned"); }')
    assert run_rank(UNTIL_SAVED, script=f'LD_PRELOAD={tool}:$LD_PRELOAD exec "$@"') == ""


def test_a_full_disk(run_rank):
    run_rank('char *path = record(); unlink(path); symlink("/dev/full", path)')


def test_a_program_that_closes_all_descriptors_keeps_its_files_to_itself(run_rank, tmp_path):
    """A pipe in the record's place holds up the recorder's `open` for as long as we like."""
    if tuple(map(int, os.uname().release.split(".")[:2])) < (5, 9):
        pytest.skip("needs Linux 5.9")
    lowest = run_rank("""
        char *path = record();
        unlink(path), mkfifo(path, 0600), usleep(900000);
        closefrom(3);
        printf("%d", open("app.c", O_RDONLY));
        open(path, O_RDWR)""")
    assert lowest == "3"


@pytest.mark.slow
def test_a_file_system_that_hangs_lets_the_rank_end(run_rank):
    run_rank("char *path = record(); unlink(path); mkfifo(path, 0600)")
