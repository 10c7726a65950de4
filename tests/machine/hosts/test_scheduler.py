import json

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.hosts.scheduler import allocation


def slots(**environ):
    return [(entry.name, entry.slots) for entry in allocation(environ)]


def test_outside_a_job():
    assert allocation({"SLURM_CONF": "slurm.conf", "PBS_NODEFILE": ""}) is None


@pytest.mark.parametrize(
    ("tasks", "cpus", "expected"),
    [
        ("", "72(x2),36", [72, 72, 36]),
        ("2,1(x2)", "72(x2),36", [2, 1, 1]),
        ("4(x3)", "", [4, 4, 4]),
        ("1", "8(x3)", [8, 8, 8]),
        ("", "", [None, None, None]),
    ],
)
def test_slurm(tasks, cpus, expected):
    found = slots(
        SLURM_JOB_NODELIST="n[09-10],fat1", SLURM_TASKS_PER_NODE=tasks, SLURM_JOB_CPUS_PER_NODE=cpus
    )
    assert found == list(zip(["n09", "n10", "fat1"], expected, strict=True))


@pytest.mark.parametrize("under_sbatch", [{}, {"SLURM_JOB_NODELIST": "n[0-1]"}])
def test_a_heterogeneous_job_has_the_hosts_of_all_components(under_sbatch):
    found = slots(
        SLURM_JOB_NODELIST_HET_GROUP_0="n[0-1]",
        SLURM_JOB_CPUS_PER_NODE_HET_GROUP_0="8(x2)",
        SLURM_JOB_NODELIST_HET_GROUP_1="g0",
        SLURM_JOB_CPUS_PER_NODE_HET_GROUP_1="4",
        **under_sbatch,
    )
    assert found == [("n0", 8), ("n1", 8), ("g0", 4)]


def test_pbs_counts_a_lone_name_as_one_slot(save):
    assert slots(PBS_NODEFILE=str(save("a / b"))) == [("a", 1), ("b", 1)]
    assert slots(PBS_NODEFILE=str(save("b / b / a"))) == [("b", 2), ("a", 1)]


def test_lsf_leaves_out_its_launch_node():
    assert slots(LSB_MCPU_HOSTS="batch3 1 a 42 b 42 ") == [("a", 42), ("b", 42)]
    assert slots(LSB_MCPU_HOSTS="batch3 1 batch4 1") == [("batch3", 1), ("batch4", 1)]
    assert slots(LSB_HOSTS="a a b") == [("a", 2), ("b", 1)]


def test_real_lsf_host_list(data):
    found = slots(LSB_DJOB_HOSTFILE=str(data / "hostfiles/lsf.nodelist"))
    assert found == [("nodes1", 20), ("nodes2", 20)]


def test_grid_engine_adds_up_the_queues_of_a_host(save):
    path = save("a 4 all.q@a UNDEFINED / b 2 all.q@b <NULL> / a 1 long.q@a UNDEFINED")
    assert slots(PE_HOSTFILE=str(path)) == [("a", 5), ("b", 2)]


def test_flux_wins_over_the_slurm_job_around_it(program):
    parts = [
        {"rank": "1-2", "children": {"core": "0-7"}},
        {"rank": "0", "children": {"core": "2-3,6", "gpu": "0"}},
    ]
    program("flux", json.dumps({"execution": {"R_lite": parts, "nodelist": ["z", "n[0-1]"]}}))
    found = slots(FLUX_URI="stand-in", SLURM_JOB_NODELIST="n[0-9]")
    assert found == [("z", 3), ("n0", 8), ("n1", 8)]
    program("flux", "{}")
    with pytest.raises(InputError, match="flux resource R: its answer is not a resource set"):
        slots(FLUX_URI="stand-in")


@pytest.mark.parametrize(
    ("environ", "message"),
    [
        ({"SLURM_JOB_NODELIST": "n[1-2"}, "SLURM_JOB_NODELIST: the brackets in 'n[1-2'"),
        ({"SLURM_JOB_NODELIST": "-x"}, "'-x' is not a host name"),
        (
            {"SLURM_JOB_NODELIST": "n[1-3]", "SLURM_JOB_CPUS_PER_NODE": "8(x2)"},
            "has counts for 2 hosts, but SLURM_JOB_NODELIST names 3",
        ),
        (
            {"SLURM_JOB_NODELIST": "n1", "SLURM_TASKS_PER_NODE": "8(x999999999)"},
            "SLURM_TASKS_PER_NODE: '8(x999999999)' is not a count",
        ),
        ({"PBS_NODEFILE": "gone"}, "PBS_NODEFILE: gone: cannot read it"),
        ({"LSB_MCPU_HOSTS": "a 4 b"}, "LSB_MCPU_HOSTS: it must pair each host"),
    ],
)
def test_bad_allocations(environ, message):
    with pytest.raises(InputError) as error:
        allocation(environ)
    assert message in str(error.value)
