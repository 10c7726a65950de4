"""`sharedmap order`."""

import json

import pytest

from benchmarks.order import ragged
from sharedmap_mpi.cli.main import main
from sharedmap_mpi.traffic.training import parse_training
from tests.cluster import BIN, LAUNCHERS

SWITCHES = "SwitchName=a Nodes=n[0-2] / SwitchName=b Nodes=n[3-5]"


@pytest.fixture
def order(capsys, save):
    def run(hosts, *words, switches=SWITCHES):
        files = [save(hosts), "--topology", save(switches, "switches")]
        status = main(["order", *map(str, [*files, *words])])
        written, said = capsys.readouterr()
        return (written.splitlines() if status == 0 else None), said

    return run


def test_a_ring_leaves_each_switch_once_and_keeps_every_host(order):
    hosts, said = order("N4.lab.example / n0 / x / ann@n5 / n1 / off:0 / n3")
    assert hosts == ["N4.lab.example", "ann@n5", "n3", "n0", "n1", "x"]
    assert "Ring links between racks: 3, against 5 before." in said
    assert "No rack is known for x from" in said


def test_slurms_rings_keep_their_own_order(order):
    ring = "RingName=r Nodes=n2,n0,n3,n1"
    assert order("n[0-3]", switches=ring)[0] == ["n0", "n3", "n1", "n2"]
    assert order("n[0-3]", "--free-rank0", switches=ring)[0] == ["n2", "n0", "n3", "n1"]


def test_the_first_host_stays_first_unless_rank_0_is_freed(order, save):
    teams = save("0 1 9 / 1 2 9 / 2 3 9 / 0 3 9 / 3 4 1 / 4 5 9", "teams")
    words = "n[1-6]", "--matrix", teams
    racks = "SwitchName=b Nodes=n[1-2] / SwitchName=a Nodes=n[3-6]"
    assert order(*words, switches=racks)[0][0] == "n1"
    assert order(*words, "--free-rank0", switches=racks)[0][4:] == ["n1", "n2"]


def test_heavy_pipelines_stay_inside_racks_that_sorting_would_give_to_rings(order):
    layout = "tp=8,pp=3,dp=2,microbatches=100000"
    hosts, said = order("n[0-5]", "--training", layout)
    racks = [int(host[1]) // 3 for host in hosts]
    assert racks in ([0, 1] * 3, [1, 0] * 3)
    assert "sorted by switch" in said


@pytest.mark.parametrize(
    "layout",
    ["tp=8,dp=40", "tp=8,pp=4,dp=12", "tp=2,pp=4,dp=32,ep=8", "tp=8,pp=5,dp=8,order=tp-pp-dp"],
)
def test_no_level_carries_more_than_with_hosts_sorted_by_switch(order, layout):
    for seed in range(4):
        job = ragged(parse_training(layout).ranks // 8, seed)
        entries = [
            {"id": host, "network_layers": place[::-1]} for host, place in job.places.items()
        ]
        words = ("--training", layout, "--preset", "fast", "--free-rank0")
        hosts, _ = order(" / ".join(job.places), *words, switches=json.dumps(entries))
        assert sorted(hosts) == sorted(job.places)
        assert all(job.crossings(layout, hosts) <= job.crossings(layout, job.by_switch()))


def test_keeping_the_first_host_keeps_most_of_the_gain_on_ragged_racks(order):
    layout, between_racks = "tp=8,pp=4,dp=16", []
    for seed in range(3):
        job = ragged(64, seed)
        entries = [{"id": host, "network_layers": at[::-1]} for host, at in job.places.items()]
        words = " / ".join(job.places), "--training", layout
        hosts, _ = order(*words, switches=json.dumps(entries))
        assert hosts[0] == next(iter(job.places))
        ours, theirs = (job.crossings(layout, each)[1] for each in (hosts, job.by_switch()))
        between_racks.append(ours / theirs)
    assert max(between_racks) <= 1 and sum(between_racks) / 3 < 0.95


def test_hosts_of_unlike_sizes_keep_their_blocks(order):
    lines, _ = order("n0:1 / n3:4 / n1:3", "--grid", "8", "--format", "ranks")
    assert lines == ["n0", *["n1"] * 3, *["n3"] * 4]


def test_spare_hosts_come_last(order):
    words = "--training", "tp=8,dp=2", "--format", "slots", "--free-rank0"
    lines, said = order("n0:8 / n3:8 / n4:8", *words)
    assert lines == ["n3 slots=8", "n4 slots=8", "n0 slots=8"]
    assert "leaves n0 idle" in said


def test_json_and_a_file(order, tmp_path):
    words = ("--training", "tp=4", "--ranks-per-host", 4, "--json", "-o", tmp_path / "out")
    facts = json.loads(order("n0 / n3 / n1 / n4", *words)[0][0])
    assert facts["hosts"] == (tmp_path / "out").read_text().split() == ["n0", "n1", "n3", "n4"]
    assert facts["cost"] == facts["sorted_cost"] < facts["given_cost"]
    (rack,) = facts["crossings"]
    assert (rack["level"], rack["given"]) == ("rack", 2 * rack["ordered"])


def test_a_slurm_jobs_cpus_are_not_its_ranks(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_JOB_NODELIST", "n[0-1]")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "96(x2)")
    assert main(["order", "--training", "tp=8,dp=2", "--format", "slots"]) == 0
    assert capsys.readouterr().out == "n0 slots=8\nn1 slots=8\n"


@pytest.mark.parametrize(
    ("hosts", "words", "message"),
    [
        ("n[0-2]", "--grid 8", "8 ranks cannot be shared evenly by 3 hosts"),
        ("n[0-2]:2", "--grid 8", "8 ranks do not fit on 6 slots"),
        ("n0:4 / n1", "--grid 8", "only some hosts state their slots"),
        ("n[0-2]", "--format slots", "Give --ranks-per-host"),
        ("n[0-2]", "--topology gone", "It was to give the racks of n0, n1, n2."),
        ("n0:0", "", "no host has any slots"),
    ],
)
def test_refusals(order, hosts, words, message):
    lines, said = order(hosts, *words.split())
    assert lines is None
    assert message in said


def hosts_of_ranks(done):
    assert done.returncode == 0, done.stderr
    rows = sorted((int(rank), host) for rank, host in map(str.split, done.stdout.splitlines()))
    return [host for _, host in rows]


def test_srun_follows_the_order_that_the_job_finds_for_itself(bed, tmp_path):
    bed.start_slurm()
    script = (
        f"{BIN}/sharedmap order --training tp=2,pp=2,dp=2,microbatches=100000 --format slurm -o o"
        " && SLURM_HOSTFILE=o srun --distribution=arbitrary -n 8"
        " sh -c 'echo $SLURM_PROCID $SLURMD_NODENAME'"
    )
    done = bed.run("salloc", "-N", 4, "--exclusive", "sh", "-c", script, cwd=tmp_path)
    hosts = hosts_of_ranks(done)
    assert hosts == (tmp_path / "o").read_text().split()
    assert [int(host[1]) // 2 for host in hosts] in ([0, 0, 1, 1] * 2, [1, 1, 0, 0] * 2)


def test_mpirun_follows_the_order_with_its_own_host_in_the_middle(bed, order, tmp_path):
    switches = "SwitchName=a Nodes=n0,head / SwitchName=b Nodes=n[2-3]"
    words = ("--ranks-per-host", 2, "--format", "ranks", "-o", tmp_path / "o")
    order("n3 / head / n2 / n0", *words, switches=switches)
    rank = ("sh", "-c", "echo $OMPI_COMM_WORLD_RANK $(hostname)")
    options = ("--hostfile", tmp_path / "o", "--map-by", "seq", "-np", 8)
    done = bed.run(LAUNCHERS["openmpi4"], *options, *rank)
    assert hosts_of_ranks(done) == ["n3", "n3", "n2", "n2", "head", "head", "n0", "n0"]
