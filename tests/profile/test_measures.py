"""What a recording holds besides traffic, and how it treats the file system."""

import os
import re
import sys

import pytest

from sharedmap_mpi.profile.recorder.measures import library_of
from sharedmap_mpi.profile.recorder.record_file import Record, last_records
from sharedmap_mpi.profile.recorder.records import read_records
from tests.profile.jobs import PROGRAMS, build, launcher, pairs_of
from tests.profile.recording import recorded, run_recorded
from tests.scripts import write_script

TWO_HOSTS = launcher("openmpi4", 2, ("n1", "n0"))


def names(paths):
    return sorted(map(os.path.basename, paths))


def test_files_times_hosts_and_settings(user):
    build(
        ["mpicxx.openmpi", "-w", "-DOMPI_SKIP_MPICXX"],
        PROGRAMS / "reading.cpp",
        user.folder / "app",
    )
    read = ["before-init", "for-both", "link", "mesh", "processor0", "processor1"]
    for name in {*read, "rewritten", "case"} - {"link"}:
        (user.folder / name).write_text(name)
    (user.folder / "link").symlink_to("case")
    before = user.bed.host_bytes()
    profile = recorded(user, [*TWO_HOSTS, "--mca", "coll_tuned_priority", "31"], "./app")
    on_the_wire, measures = user.bed.host_bytes() - before, profile.measures

    assert names(file.path for file in measures.inputs) == read
    for file in measures.inputs:
        status = os.stat(file.path)
        assert (file.size, file.mtime_ns) == (status.st_size, status.st_mtime_ns)
    assert {"log", "rewritten"} <= set(names(measures.outputs))
    assert profile.tuning == ("OMPI_MCA_coll_tuned_priority=31",)
    assert measures.host_of_rank.tolist() == [0, 1]
    assert measures.host_cpus == (os.cpu_count(),) * 2 and len(measures.foreign_cpus) == 2
    assert 3_000_000 < measures.sent[0] < sum(measures.sent) < min(on_the_wire, 3_500_000)
    # One rank sleeps for a second, and the other waits for it in MPI.
    in_mpi = 2 * measures.mpi_share * measures.seconds
    assert 0.5 < in_mpi < 2 * measures.seconds - 0.9


def test_the_inputs_of_python_fortran_and_a_shell(user):
    (user.folder / "reader.f90").write_text(
        "subroutine reader() bind(c)\nopen(11, file='namelist')\nend subroutine\n"
    )
    build(["gfortran", "-shared", "-fPIC"], "reader.f90", user.folder / "reader.so")
    (user.folder / "app.py").write_text(
        "import ctypes, json\nfrom mpi4py import MPI\nctypes.CDLL('./reader.so').reader()\n"
        "open('a case.json').read()\n"
    )
    for name in ("namelist", "a case.json", "deck"):
        (user.folder / name).write_text("1")
    shell = ("sh", "-c", 'exec "$0" app.py < deck', sys.executable)
    inputs = recorded(user, launcher("openmpi4", 1), *shell).measures.inputs
    own = [file.path for file in inputs if file.path.startswith(str(user.folder))]
    assert names(own) == ["a case.json", "app.py", "deck", "namelist"]
    assert not [file.path for file in inputs if file.path not in own and ".py" in file.path]


def test_each_byte_that_leaves_a_host_counts_once(user, ending):
    """The counters are stand-ins, which grow from 0 once the rank has first read them."""
    script = """
        mount -t tmpfs fake /sys/class && cd /sys/class || exit
        counter() { mkdir -p "${1%/*}"; mkfifo "$1"; { echo 0 >"$1"; sleep 0.2
            while echo $2 >"$1"; do sleep 0.05; done; } >/dev/null 2>&1 & }
        card() { counter net/$1/statistics/tx_bytes $2; echo $3 >net/$1/type; }
        card eth0 1 1; card eth1 20 1; card ib0 300 32; card bond0 4000 1; card lo 50000 772
        card vf0 600000 1
        mkdir net/eth0/device net/eth1/device net/ib0/device net/vf0/device
        ln -s ../bond0 net/eth0/master; ln -s ../eth1 net/vf0/master
        counter infiniband/mlx5_0/ports/1/counters/port_xmit_data 7000000
        counter infiniband/efa_0/ports/1/hw_counters/tx_bytes 800000000
        card hsn0 9000000000 1; mkdir -p net/hsn0/device/cxi
        counter cxi/cxi0/device/telemetry/hni_sts_tx_ok_octets 10000000000@1700000000.5
        "$@"; status=$?; kill $(jobs -p); exit $status
    """
    start = [*launcher("openmpi4", 1), "unshare", "--mount", "bash", "-c", script, "-"]
    assert recorded(user, start, ending, "silent").measures.sent == (10_828_000_021,)


def test_a_slingshot_card_without_telemetry_gives_no_figure(user, ending):
    script = """mount -t tmpfs fake /sys/class && (cd /sys/class &&
        mkdir -p cxi/cxi0/device net/eth0/device net/eth0/statistics &&
        echo 5 >net/eth0/statistics/tx_bytes) && exec "$@" """
    start = [*launcher("openmpi4", 1), "unshare", "--mount", "bash", "-c", script, "-"]
    assert recorded(user, start, ending, "silent").measures.sent == ()


def test_a_host_makes_one_file_and_renames_none(user, ending):
    trace = ("strace", "-fqq", "--seccomp-bpf", "-e", "trace=%file", "-e", "status=successful")
    start = [*launcher("openmpi4", 3), *trace, "-A", "-o", user.folder / "trace"]
    _, folder = run_recorded(user, start, ending)
    calls = [line for line in (user.folder / "trace").read_text().splitlines() if ".record" in line]
    assert sum("O_CREAT" in call for call in calls) == 1
    assert all(re.search(r" open(at)?\(", call) for call in calls)
    assert len(list(folder.glob("*.record"))) == 1


def test_a_killed_job_keeps_its_last_whole_records(user, ending):
    killer = write_script(
        user.folder / "killer",
        '"$@" & until [ $(cat */*.record | grep -ao smaprec | wc -l) -ge 4 ]; do sleep 0.1; done\n'
        "kill -KILL $!",
    )
    _, folder = run_recorded(user, [*launcher("openmpi4", 2), killer], ending, "hang")
    (path,) = folder.glob("*.record")
    whole = path.read_bytes()
    latest = sum(record.elapsed for record in last_records(path))
    cut = whole[: whole.rindex(b"smaprec") + 125]
    for data in (whole, cut, cut + bytes(4096), whole[:50] + whole):
        path.write_bytes(data)
        profile = read_records(folder)
        assert pairs_of(profile) == {(0, 1): (400, 1)}
        assert profile.partial == "2 of 2 ranks did not reach MPI_Finalize"
        assert profile.measures.host_of_rank.tolist() == [0, 0]
    assert sum(record.elapsed for record in last_records(path)) == latest >= 2e9


@pytest.mark.parametrize(
    "text, name",
    [
        ("MVAPICH2 Version      :\t2.3.7\nMVAPICH2 Release date", "MVAPICH2 2.3.7"),
        ("MVAPICH Version:      4.1\nMVAPICH Release date", "MVAPICH 4.1"),
        ("MPI VERSION    : CRAY MPICH version 8.1.25.17 (ANL base 3.4a2)", "Cray MPICH 8.1.25.17"),
        ("Some  MPI 7\nbuilt today", "Some MPI 7"),
    ],
)
def test_forks_of_mpich_keep_their_names(text, name):
    assert library_of(Record(*[0] * 14, text=f"library {text}\0".encode())) == name
