"""Taking launcher commands apart, and deciding whether they can be placed. Nothing is started."""

import shlex

import pytest

from sharedmap_mpi.errors import NotPlaced
from sharedmap_mpi.launchers.hydra import IntelMpi, Mpich
from sharedmap_mpi.launchers.openmpi import OpenMpi4, OpenMpi5
from sharedmap_mpi.launchers.slurm import Srun
from sharedmap_mpi.machine.options import MachineOptions

LAUNCHERS = {
    "openmpi4": OpenMpi4("mpirun"),
    "openmpi5": OpenMpi5("mpirun"),
    "mpich4": Mpich("mpiexec", "4.3.1"),
    "mpich": Mpich("mpiexec", "5.0.2"),
    "intel": IntelMpi("mpiexec"),
    "srun": Srun("srun"),
}
ALLOCATION = "SLURM_JOB_ID=7 SLURM_JOB_NODELIST=n[0-3] SLURM_JOB_CPUS_PER_NODE=8(x4)"


@pytest.fixture(autouse=True)
def away_from_real_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))  # so no scontrol is asked
    for name in ("app", "agent"):
        (tmp_path / name).touch(0o755)


def parse(line):
    """Read `NAME=VALUE... LAUNCHER ARGUMENTS`."""
    words = shlex.split(line)
    start = next(i for i, word in enumerate(words) if word in LAUNCHERS)
    environment = dict(word.split("=", 1) for word in words[:start])
    return LAUNCHERS[words[start]].parse(words[start + 1 :], environment)


def request(line):
    command = parse(line)
    command.launcher.check(command)
    return command.launcher.request(command, MachineOptions(node="2x4"))


@pytest.mark.parametrize(
    ("line", "programs"),
    [
        ("openmpi4 -np 2 --mca btl self -x A=1 prog -np 3", ["prog -np 3"]),
        ("openmpi4 -n 1 a x : -n 2 -wdir /d b -- y", ["a x", "b -- y"]),
        ("openmpi5 --hostf=h --tag-output -- -odd", ["-odd"]),
        ("mpich -genv A 1 -genv B=2 -env C x=y -l prog", ["prog"]),
        ("intel -s all -n=2 -nolocal prog", ["prog"]),
        ("srun -lun4 -K1 -I --exclusive -J job --mem=1G prog -n", ["prog -n"]),
        ("srun --ntasks-per-no 2 --export A=1 prog", ["prog"]),
        ("openmpi4 --future -n 2 prog", ["prog"]),
        ("openmpi4 --future=1 prog", ["prog"]),
        ("openmpi4 --future 17 app", ["app"]),
        ("openmpi4 --future 17 -n 2 prog", ["prog"]),
        ("openmpi4 --future app input", ["app input"]),
        ("openmpi4 --future app -i input", ["app -i input"]),
    ],
)
def test_the_program_is_found(line, programs):
    assert [" ".join(section.program) for section in parse(line).sections] == programs


def test_options_come_back_as_they_were_typed():
    arguments = "-np 2 -x 'A=b c' --future=1 prog '' : -n=1 prog"
    assert parse(f"openmpi5 {arguments}").argv == ["mpirun", *shlex.split(arguments)]
    assert parse("srun -lun4 prog").argv == ["srun", "-l", "-u", "-n4", "prog"]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("openmpi4 --future agent app", "--future is not known"),
        ("openmpi4 -np", "-np lacks its value"),
        ("openmpi4 -np many app", "-np many does not give a whole number"),
        ("openmpi4 -rf mine app", "-rf mine already fixes"),
        ("openmpi4 --map-by node app", "--map-by node already fixes"),
        ("openmpi4 --map-by ppr:1:l3cache app", "already fixes"),
        ("openmpi4 --map-by socket:pe=2:span app", "already fixes"),
        ("openmpi4 --bind-to none app", "--bind-to none already fixes"),
        ("openmpi4 --mca rmaps_base_mapping_policy node app", "already fixes"),
        ("OMPI_MCA_hwloc_base_cpu_set=0-3 openmpi4 app", "OMPI_MCA_hwloc_base_cpu_set=0-3 already"),
        ("PRTE_MCA_rmaps_default_mapping_policy=node openmpi5 app", "policy=node already fixes"),
        ("openmpi5 --map-by rankfile:file=mine app", "already fixes"),
        ("openmpi5 --host a -n 1 app : --host b -n 1 app", "each program its own hosts"),
        ("openmpi5 -n 1 app : app", "has no rank count"),
        ("openmpi5 --host +n1 app", "leaves the hosts or their slots"),
        ("openmpi4 --host a:2 -N 3 app", "more ranks on a host than it has slots"),
        ("openmpi4 --host w.r1.example,w.r2.example app", "--mca orte_keep_fqdn_hostnames 1"),
        (f"{ALLOCATION} openmpi4 --host n9 app", "n9 is not among the hosts"),
        ("mpich -bind-to user:0,2 app", "already fixes"),
        ("HYDRA_BINDING=numa mpich app", "HYDRA_BINDING=numa already fixes"),
        ("mpich -pmi-port app", "cannot be combined"),
        (f"{ALLOCATION} mpich -hosts n2,n1 app", "not listed in the allocation's order"),
        ("mpich4 -n 1 app : -n 1 app", "several programs can be placed only under MPICH 5"),
        ("mpich -l -n 129 app", "-l can be placed only under MPICH 5 and up to 128 ranks"),
        ("intel -rr app", "-rr already fixes"),
        ("I_MPI_PIN=off intel app", "unbound ranks"),
        ("intel -genv I_MPI_PIN_PROCESSOR_LIST 0,2 app", "already fixes"),
        ("I_MPI_PIN_DOMAIN=[0x3,0xc] intel app", "already fixes"),
        ("srun -n 4 app", "outside an allocation"),
        (f"{ALLOCATION} srun -m cyclic app", "-m cyclic already fixes"),
        (f"{ALLOCATION} srun --cpu-bind=map_cpu:0,1 app", "already fixes"),
        (f"{ALLOCATION} SLURM_HOSTFILE=mine srun app", "already fixes"),
        (f"{ALLOCATION} srun -N 2 -n 8 app", "Slurm chooses the nodes"),
        (f"{ALLOCATION} srun -n 33 app", "33 ranks do not fit on 32 slots without --overcommit"),
        (f"{ALLOCATION} srun --multi-prog list", "cannot be combined"),
        (f"{ALLOCATION} CRAY_MPICH_VERSION=8 srun app", "--launcher cray"),
    ],
)
def test_what_is_left_alone(line, reason):
    with pytest.raises(NotPlaced) as refusal:
        request(line)
    assert reason in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "hosts"),
    [
        ("OMPI_MCA_rmaps_base_bynode=0 openmpi4 -H a:2,b -n 3 app", "a a b"),
        ("OMPI_MCA_rmaps_base_mapping_policy=node openmpi5 -H a:2,b app", "a a b"),
        ("OMPI_MCA_rmaps_base_oversubscribe=1 openmpi4 -H a,b -n 3 app", "a a b"),
        ("openmpi4 --bind-to core --map-by :OVERSUBSCRIBE -H a,b -n 4 app", "a a b b"),
        ("openmpi4 -H localhost:2,b:2 --nolocal app", "b b"),
        ("openmpi4 -H 192.0.2.7:2,192.0.2.8 app", "192.0.2.7 192.0.2.7 192.0.2.8"),
        ("openmpi4 --mca orte_keep_fqdn_hostnames 1 -H w.a,w.b app", "w.a w.b"),
        ("mpich -hosts ash,elm,ash,elm,ash app", "ash elm ash elm ash"),
        ("mpich -hosts ash.lab.example,elm,ash app", "ash.lab.example elm ash.lab.example"),
        (f"{ALLOCATION} srun -N 3 -x n1 -n 4 --cpu-bind=verbose,cores app", "n0 n0 n2 n3"),
    ],
)
def test_hosts_of_the_default_order(line, hosts):
    found = request(line)
    assert [found.hosts[index].name for index in found.host_of_rank] == hosts.split()


def test_a_host_given_slots_twice_is_an_error_that_names_both_lines(tmp_path):
    (tmp_path / "hosts").write_text("ash slots=2\nash slots=4\n")
    with pytest.raises(ValueError, match="line 1 and line 2"):
        request("openmpi4 --hostfile hosts app")


@pytest.mark.parametrize(
    ("path", "text", "line"),
    [
        (".openmpi/mca-params.conf", "# ours\nrmaps_base_mapping_policy = node\n", "openmpi4 app"),
        (".prte/mca-params.conf", "hwloc_default_binding_policy=none\n", "openmpi5 app"),
        ("tuned", "--mca rmaps_base_bynode 1\n", "openmpi4 --tune tuned app"),
        ("hydra.conf", "-ppn 2\n", "HYDRA_CONFIG_FILE=hydra.conf mpich app"),
        ("hosts", "a:2 binding=user:0,1\n", "mpich -f hosts app"),
    ],
)
def test_settings_in_files_count(tmp_path, path, text, line):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text(text)
    with pytest.raises(NotPlaced, match=path):
        request(line)
