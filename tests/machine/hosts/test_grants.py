"""On a shared host, only the cores that the scheduler has granted are used."""

import re

import pytest

from sharedmap_mpi import InputError, Machine
from sharedmap_mpi.cli.main import main
from sharedmap_mpi.machine.build import parts_from_survey
from sharedmap_mpi.machine.options import MachineOptions

INTERLEAVED = "pack:2 core:4 pu:1(indexes=0,2,4,6,1,3,5,7)"


@pytest.fixture
def rankfile(capsys):
    def slots(*words):
        status = main(["rankfile", *map(str, words)])
        written, said = capsys.readouterr()
        return sorted(re.findall(r"=(\S+) slot=(\S+)", written)) if status == 0 else said

    return slots


@pytest.mark.parametrize("node", [[], ["--node", "2x4"]])
def test_grid_engine(rankfile, save, monkeypatch, node):
    lines = (
        "ash 2 all.q@ash 0,2:0,3 / elm 1 a.q@elm 1,1 / elm 1 b.q@elm 0,1 / oak 1 q@oak UNDEFINED"
    )
    file = save(lines, "pe")
    granted = [("ash", "2"), ("ash", "3"), ("elm", "1"), ("elm", "5"), ("oak", "0")]
    assert rankfile(file, "--grid", "5", *node) == granted
    monkeypatch.setenv("PE_HOSTFILE", str(file))
    assert rankfile("--grid", "5", *node) == granted
    assert rankfile("--host", "ash-ib:2", "--grid", "2", *node) == [
        ("ash-ib", "2"),
        ("ash-ib", "3"),
    ]
    assert rankfile("--host", "ash", "--grid", "1", "--cores-per-rank", 2, *node) == [
        ("ash", "2-3")
    ]


def test_lsf_names_os_cpus_for_each_task(rankfile, save, monkeypatch):
    monkeypatch.setenv("LSB_MCPU_HOSTS", "ash 2 elm 1")
    monkeypatch.setenv("LSB_AFFINITY_HOSTFILE", str(save("ash 1,3 1 1 / ash 6 0 1 / elm 7", "a")))
    expected = [("ash", "3"), ("ash", "4-5"), ("elm", "7")]
    assert rankfile("--grid", "3", "--node", INTERLEAVED) == expected
    assert rankfile("--host", "ash:3", "--grid", "3", "--node", INTERLEAVED) == [
        ("ash", core) for core in "345"
    ]


def test_an_empty_file_of_lsf_grants_nothing(rankfile, save, monkeypatch):
    monkeypatch.setenv("LSB_AFFINITY_HOSTFILE", str(save(b"", "affinity")))
    assert rankfile("--host", "ash:2", "--grid", "2") == [("ash", "0"), ("ash", "4")]


def test_more_ranks_than_granted_cores_share_those(machine_of):
    machine = machine_of("ash 4 all.q@ash 1,0:1,1")
    assert [slot.logical_cores for slot in machine.hosts[0].slot_table] == [(4,), (4,), (5,), (5,)]
    assert "4 slots must share 2 cores" in machine.warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ash 1 q@ash 2,0", "granted on ash cannot be found in this host. Give --node"),
        ("ash 2 q@ash 0,2:0,", "line 1: '0,2:0' is not a list of cores"),
    ],
)
def test_cores_that_cannot_be_found_are_never_guessed(machine_of, line, message):
    with pytest.raises(InputError, match=message):
        machine_of(line)


def test_a_damaged_file_of_lsf(machine_of, save, monkeypatch):
    monkeypatch.setenv("LSB_AFFINITY_HOSTFILE", str(save("ash 0 / ash x", "affinity")))
    with pytest.raises(InputError, match=r"LSB_AFFINITY_HOSTFILE: .*line 2: 'x' is not a list"):
        machine_of("ash")


def test_unbound_ranks_are_bound_within_the_grant(save, monkeypatch):
    monkeypatch.setenv("PE_HOSTFILE", str(save("ash 4 q@ash 0,2:0,3:1,2:1,3", "pe")))
    parts = parts_from_survey([("ash", range(8))] * 2, MachineOptions(cores_per_rank=2), {})
    assert [slot.os_cpus for slot in Machine(*parts).hosts[0].slot_table] == [(2, 3), (6, 7)]
