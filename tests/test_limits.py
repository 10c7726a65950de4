"""Input past a limit, or that cannot fit, is refused within 2 GB and seconds of CPU time."""

import gzip
import resource
import subprocess
import sys

import pytest

HOSTS = "--host a:4,b:4 --node 1x4"
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


@pytest.fixture
def capped(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves memory

    def run(command, text=""):
        def cap():
            resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
            resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

        (tmp_path / "f").write_bytes(gzip.compress(text.encode(), 1))
        words = [sys.executable, "-m", "sharedmap_mpi", *command.split()]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, preexec_fn=cap)

    return run


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        (f"rankfile {HOSTS} --grid 360x360x360", "", "46,656,000 ranks do not fit on 8 slots"),
        (f"rankfile {HOSTS} --grid 360x360x360 -n 8", "", "46,656,000 ranks, but the job has 8"),
        (f"rankfile {HOSTS} --training tp=8,dp=1000000", "", "8,000,000 ranks do not fit"),
        (f"rankfile {HOSTS} --matrix f", BANNER + "49000000 49000000 1\n1 2 3", "do not fit"),
        ("convert f --json", "\n" * 2_000_000, "over 1,000,000 empty lines"),
        (f"rankfile {HOSTS} --grid 360x360x360 --oversubscribe", "", "65,536 for each host"),
        ("convert f --json", "0 " * 17_000_000, "longer than 32 MiB"),
        ("topology --host n[1-999999]:64", "", "more than 50,000,000 slots"),
        ("topology f", "a\nb\n" * 1_100_000, "more than 2,000,000 lines"),
        (f"topology {HOSTS} --topology f", "#\n" * 2_100_000, "more than 2,000,000 lines"),
        ("topology --host a --node f", "<a/>" * 2_100_000, "more than 2,000,000 tags"),
        (f"rankfile {HOSTS} --grid 4 --load f", "7\n" * 3_000_000, "3,000,000 numbers, but"),
        ("topology f", "n[1-500000] slots=100", "50,000,000 slots takes about 2.1 GB"),
        ("topology f", "n[1-999999999]", "more than 1,000,000 hosts"),
    ],
    ids=lambda text: ascii(text[-25:]),
)
def test_it_is_refused(capped, command, text, message):
    done = capped(command, text)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.slow
def test_a_small_job_is_placed_on_a_million_hosts(capped):
    done = capped("rankfile f --node 2x24 --grid 4x4", "n[1-999999] slots=48")
    assert done.stdout.count("=n1 slot=") == 16
    assert "only the first 20,000 of 999,999 hosts" in done.stderr
