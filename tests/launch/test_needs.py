"""--load, --memory, --host-memory and --free-rank0, and the guards that need no real launcher."""

import re
from dataclasses import replace

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine, Traffic, place
from sharedmap_mpi.cli.main import main
from sharedmap_mpi.traffic.needs import Needs
from sharedmap_mpi.traffic.recorded import Measures, RankUsage
from sharedmap_mpi.verdict.needs import constraints_for, picks_of
from tests.made_up import one_core_each, probe_output
from tests.scripts import write_script

JOB = ["-np", "8", "--hostfile", "hosts", "./app"]
PAIRS = "0 4 9\n1 5 9\n2 6 9\n3 7 9\n"
LARGE = "".join(f"{size}\n" for size in [900, 1, 1, 1] * 2)  # ranks 0 and 4


def hosts_in(text):
    return re.findall(r"rank \d+=(\S+)", text)


@pytest.fixture
def rankfile(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs").write_text(PAIRS)
    (tmp_path / "large").write_text(LARGE)

    def run(*words, hosts="a:4,b:4"):
        status = main(["rankfile", "--host", hosts, "--node", "1x4", "--matrix", "pairs", *words])
        written, said = capsys.readouterr()
        return (None if status else hosts_in(written)), said

    return run


@pytest.mark.parametrize("flag", ["--memory", "--load"])
def test_rankfile_keeps_large_ranks_apart_and_still_moves_the_others(rankfile, flag):
    hosts, said = rankfile(flag, "large")
    assert hosts[0] != hosts[4] and sum(hosts[r] == hosts[r + 4] for r in range(4)) == 2
    assert f"The limit on a host's {flag[2:]} reduces the gain from 99% to 50% of the cost" in said


def test_host_memory_lets_them_share_up_to_nine_tenths_of_it(rankfile, tmp_path):
    assert rankfile("--memory", "large", "--host-memory", "2000")[0][4] == "b"
    hosts, said = rankfile("--memory", "large", "--host-memory", "2003", "--report", "page.html")
    assert hosts[:4] == hosts[4:]
    assert "The fullest host, a, needs 1.8 kB of memory, against 903 B on a before." in said
    page = " ".join((tmp_path / "page.html").read_text().split())
    assert "Placed: at most 1.8 kB, on <bdi>a</bdi>" in page and 'title="b: 4 B"' in page


def test_rank_0_keeps_its_host_unless_it_is_freed(rankfile, tmp_path):
    (tmp_path / "pairs").write_text("0 1 9\n1 2 9\n2 3 9\n0 3 9\n4 5 9\n")
    hosts, said = rankfile(hosts="a:2,b:4")
    assert hosts[0] == "a" and "--free-rank0" in said
    assert rankfile("--free-rank0", hosts="a:2,b:4")[0] == [*"bbbbaa"]
    assert rankfile("--free-rank0", "--keep-rank0", hosts="a:2,b:4")[0] == hosts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n" * 7, "bad: it has 7 numbers, but the job has 8 ranks"),
        ("1\n" * 9, "bad: it has 9 numbers, but the job has 8 ranks"),
        ("1\n1\n\n" + "1\n" * 5, "bad, line 3: a number is missing"),
        ("1\n-2\n" + "1\n" * 6, "bad, line 2: '-2' is negative"),
        ("nan\n" + "1\n" * 7, "bad, line 1: 'nan' is not one number"),
        ("1\n1e999\n" + "1\n" * 6, "bad, line 2: '1e999' is not one number"),
        ("0 5\n" * 8, "bad, line 1: '0 5' is not one number"),
        ("", "bad: it has no numbers"),
    ],
)
def test_a_bad_file_gets_one_message(rankfile, tmp_path, text, message):
    (tmp_path / "bad").write_text(text)
    for flag in ("--load", "--memory"):
        hosts, said = rankfile(flag, "bad", "--quiet")
        assert hosts is None and message in said and said.count("\n") == 1


def test_files_as_people_save_them(tmp_path):
    (tmp_path / "file").write_bytes(
        b'\xef\xbb\xbfbytes\r\n# rank 0\r\n 2G \r\n\r\n"1.5e3",\r\n\r\n'
    )
    assert Needs(memory=tmp_path / "file").of_ranks(2)["memory"].tolist() == [2 << 30, 1500]


def test_memory_in_another_unit_is_not_taken_for_bytes(tmp_path):
    (tmp_path / "file").write_text("rss_GB\n9\n1\n9\n1\n")
    with pytest.raises(InputError, match="line 1: the heading has the unit GB"):
        Needs(memory=tmp_path / "file").of_ranks(4)
    (tmp_path / "hosts").write_text("a slots=2\nb slots=2\n")
    machine = Machine.from_hostfile(tmp_path / "hosts", node="1x2")
    machine = replace(machine, hosts=tuple(replace(h, memory=16 << 30) for h in machine.hosts))
    pairs = Traffic._from_entries(4, [0, 1], [2, 3], [9, 9])
    assert place(pairs, machine, memory=[9, 1, 9, 1]).moved == 0
    assert place(pairs, machine, memory=[5e9, 1e9, 5e9, 1e9]).moved == 2


@pytest.mark.parametrize(
    ("size", "value"), [("64G", 64 << 30), ("64GiB", 64 << 30), ("1.5 tb", 1.5e12), (9, 9)]
)
def test_sizes(size, value):
    assert Needs(host_memory=size).host_bytes == value


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"memory": [1, 2]}, "memory has 2 numbers, but the job has 4 ranks"),
        ({"load": [1, 2, -1, 0]}, "the load of rank 2 is -1"),
        ({"load": [1, None, 1, 0]}, "the load of rank 1 is nan"),
        ({"memory": 5}, "memory must be a list"),
        ({"host_memory": "much"}, "Give a size like 256G"),
        ({"host_memory": 0}, "Give a size like 256G"),
    ],
)
def test_place_refuses_bad_needs(keywords, message):
    with pytest.raises(InputError, match=message):
        place(Traffic.grid((4,)), Machine.uniform("2:1:2"), **keywords)


def test_place_takes_needs_as_keywords():
    pairs, machine = Traffic._from_entries(4, [0, 1], [2, 3], [9, 9]), Machine.uniform("2:1:2")
    assert place(pairs, machine, memory=[5, 1, 5, 1]).moved == 0
    assert place(pairs, machine, load=np.array([5, 1, 5, 1])).moved == 0
    assert place(pairs, machine, memory=[5, 1, 5, 1], host_memory=12).cost == 18


def test_the_wrapper_takes_them_too(stand_in, tmp_path):
    (tmp_path / "pairs").write_text(PAIRS)
    (tmp_path / "large").write_text(LARGE)
    hosts = hosts_in(*stand_in("--matrix", "pairs", "--memory", "large", *JOB).files)
    assert hosts[0] != hosts[4] and sum(hosts[r] == hosts[r + 4] for r in range(4)) == 2
    (tmp_path / "large").write_text("1\n")
    done = stand_in("--load", "large", *JOB)
    assert (done.status, done.argv) == (2, None) and "it has 1 number, but" in done.err
    assert stand_in(*JOB, env={"SHAREDMAP_LOAD": "large"}).argv == JOB


def test_spread_ranks_are_placed_with_a_word_on_their_memory(stand_in, tmp_path):
    slots = sorted(one_core_each({"ash": 4, "elm": 4}), key=lambda slot: slot[1])
    (tmp_path / "answers").write_text(probe_output(slots))
    done = stand_in("--grid", "8", *JOB)
    assert done.files and "their memory is not known" in done.err


@pytest.mark.parametrize(
    ("line", "is_placed"),
    [
        ("torchrun --node-rank $SLURM_NODEID train.py", False),
        ("N=$SLURM_NODEID\naccelerate launch --machine_rank $N train.py", False),
        ("torchrun --node_rank=$SLURM_NODEID train.py >log.$SLURM_PROCID", False),
        ("torchrun --rdzv-backend=c10d --node-rank $SLURM_PROCID train.py", False),
        ("python -m torch.distributed.run --nnodes 8 train.py", False),
        ("torchrun --node-rank $SLURM_PROCID train.py", True),
        ("# torchrun --node-rank $SLURM_NODEID\n./app >log.$SLURM_NODEID", True),
    ],
)
def test_workers_that_ignore_the_order_are_not_placed(stand_in, tmp_path, line, is_placed):
    write_script(tmp_path / "start", line)
    done = stand_in("--matrix", "app.mtx", *JOB[:4], "./start")
    assert bool(done.files) == is_placed
    assert ("--node-rank $SLURM_PROCID" in done.err) != is_placed


def measured(hosts, gpus=None, cpus=None, slot_cpus=None, threads=None, memory=None):
    size = len(hosts)
    plain, ones = ("0-7",) * size, np.ones(size, np.int64)
    used = RankUsage(
        *(("app",) * size, tuple(cpus or plain), tuple(gpus or [""] * size)),
        *(tuple(slot_cpus or plain), ("",) * size),
        *(np.array(threads or ones), ones, np.array(memory or ones)),
    )
    return Measures(1, 0.5, np.array(hosts), usage=used)


@pytest.mark.parametrize(
    ("hosts", "gpus", "may_be_local", "is_local"),
    [
        ([0, 0, 1, 1], "0101", True, False),  # in the default order, both rules pick the same
        ([0, 1, 1, 0], "0101", False, False),
        ([0, 1, 1, 0], "0011", True, True),
    ],
)
def test_a_placed_run_tells_local_picks_from_others(hosts, gpus, may_be_local, is_local):
    assert picks_of(measured(hosts, gpus), np.array([0, 0, 1, 1]))[1:] == (may_be_local, is_local)


def test_a_thread_bound_within_its_own_slot_is_no_pick():
    seen = measured([0, 0, 1, 1], cpus="0404", slot_cpus=["0-3", "4-7"] * 2)
    assert set(picks_of(seen, seen.host_of_rank).of_rank) == {("", "")}


def test_measured_threads_and_memory_limit_each_host(tmp_path):
    (tmp_path / "hosts").write_text("a slots=2\nb slots=2\n")
    machine = Machine.from_hostfile(tmp_path / "hosts", node="1x8", cores_per_rank=4)
    default, together = np.arange(4), np.array([0, 1, 0, 1])
    seen = measured([0, 0, 1, 1], threads=[7, 1, 7, 1], memory=[9e8, 1e8, 9e8, 1e8])

    def broken(needs, **more):
        return constraints_for(machine, default, needs, seen, **more).broken(together)

    assert broken(Needs()) == ["memory", "threads"]
    assert broken(Needs(host_memory="4G")) == ["threads"]
    assert broken(Needs(host_memory="4G"), growth=8) == ["memory", "threads"]
