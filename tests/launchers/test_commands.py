"""Taking launcher commands apart, and deciding whether they can be placed. Nothing is started."""

import shlex

import pytest

from sharedmap_mpi.errors import NotPlaced, refuse
from sharedmap_mpi.launchers.hydra import IntelMpi, Mpich
from sharedmap_mpi.launchers.openmpi import OpenMpi4, OpenMpi5
from sharedmap_mpi.launchers.slurm import Srun
from tests.made_up import one_core_each, probe_output, surveyed_job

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
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("app", "agent"):
        (tmp_path / name).touch(0o755)


def parse(line):
    """Read `NAME=VALUE... LAUNCHER ARGUMENTS`."""
    words = shlex.split(line)
    start = next(i for i, word in enumerate(words) if word in LAUNCHERS)
    environment = dict(word.split("=", 1) for word in words[:start])
    return LAUNCHERS[words[start]].parse(words[start + 1 :], environment)


def check(line):
    command = parse(line)
    for reason in command.launcher.command_rules(command):
        refuse(reason)
    return command.ranks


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
        ("srun --x11 --segment 2 --extra x --treewidth 4 --stepmgr agent app", ["agent app"]),
        ("srun --pack-group 1 --resources a --runtime oci --parsable agent app", ["agent app"]),
        ("openmpi5 --prepend-env A agent --output-directory agent app", ["app"]),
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
        ("openmpi4 --mca rmaps seq app", "already fixes"),
        ("OMPI_MCA_orte_rankfile=mine openmpi4 app", "OMPI_MCA_orte_rankfile=mine already"),
        ("openmpi5 --map-by rankfile:file=mine app", "already fixes"),
        ("openmpi5 --hostfile /dev/stdin app", "not a regular file"),
        ("openmpi5 --mapby rankfile:file=mine app", "already fixes"),
        ("PRTE_MCA_mapby=seq openmpi5 app", "already fixes"),
        (f"{ALLOCATION} srun --async app", "--async cannot be combined"),
        (f"{ALLOCATION} srun --cluster other app", "--cluster other cannot be combined"),
        ("mpich -rankmap 1,0 app", "already fixes"),
        ("mpich -pmi-port app", "cannot be combined"),
        ("srun -n 4 app", "outside an allocation"),
        (f"{ALLOCATION} srun -m arbitrary -w a,b app", "-m arbitrary already fixes"),
        (f"{ALLOCATION} SLURM_HOSTFILE=mine srun app", "already fixes"),
        (f"{ALLOCATION} srun -o log.%J app", "would change the step's number"),
    ],
)
def test_what_is_left_alone(line, reason):
    with pytest.raises(NotPlaced) as refusal:
        check(line)
    assert reason in str(refusal.value)


@pytest.mark.parametrize(
    ("path", "text", "line"),
    [
        (".openmpi/mca-params.conf", "# ours\norte_output_filename = log\n", "openmpi4 app"),
        (".prte/mca-params.conf", "rmaps_default_mapping_policy=seq\n", "openmpi5 app"),
        ("tuned", "--mca orte_rankfile mine\n", "openmpi4 --tune tuned app"),
        ("hydra.conf", "-outfile-pattern log\n", "HYDRA_CONFIG_FILE=hydra.conf mpich app"),
    ],
)
def test_settings_in_files_count(tmp_path, path, text, line):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text(text)
    with pytest.raises(NotPlaced, match=path):
        check(line)


def test_cpu_0_is_a_list_and_not_off():
    command = parse("OMPI_MCA_hwloc_base_cpu_list=0 OMPI_MCA_rmaps_base_bynode=0 openmpi4 app")
    assert [str(option) for option in command.settings] == ["OMPI_MCA_hwloc_base_cpu_list=0"]


@pytest.mark.parametrize(
    ("line", "words", "variables"),
    [
        ("openmpi4 --mca orte_output_filename o --stdin 3 -N 2 app", "-N 2", []),
        ("mpich -l -outfile-pattern o -ppn 2 app", "-ppn 2", []),
        ("intel -trace -s all -rr app", "-rr", []),
        (
            "SRUN_ERROR=e SLURM_PROLOG=p SLURM_HINT=h srun -oo -i in --bcast -J a -n2 "
            "--container-image x.sqsh --task-epilog e --multi-prog list",
            "--job-name=sharedmap -n2",
            ["SLURM_HINT"],
        ),
    ],
)
def test_a_survey_keeps_what_decides_the_slots_and_nothing_that_acts(line, words, variables):
    survey = parse(line).with_program(["probe"])
    assert (survey.argv[1:], list(survey.environment)) == ([*words.split(), "probe"], variables)


def test_a_rankfile_replaces_the_newer_spellings_of_prrte():
    command = parse("openmpi5 --mapby node --rankby slot --bindto core -n 2 app")
    job = surveyed_job(command, probe_output(one_core_each({"a": 1, "b": 1})))
    assert not {"--mapby", "--rankby", "--bindto"} & {
        *command.launcher.place(job, [1, 0]).command.argv
    }


@pytest.mark.parametrize("option", ["container_image", "container_name"])
def test_a_container_that_was_given_to_sbatch_is_seen(option):
    command = parse(f"SLURM_SPANK__SLURM_SPANK_OPTION_pyxis_{option}=x srun app")
    assert command.starts_in_container
    assert not command.with_program(["probe"]).environment


@pytest.mark.parametrize(
    ("arguments", "hosts"),
    [("app", ["a"]), ("--het-group=1,2 app", ["b", "c"]), ("app : app", ["a", "b"])],
)
def test_a_step_of_a_heterogeneous_job_has_the_hosts_of_its_components(arguments, hosts):
    lists = " ".join(f"SLURM_JOB_NODELIST_HET_GROUP_{i}={name}" for i, name in enumerate("abc"))
    command = parse(f"{lists} srun {arguments}")
    assert [entry.name for entry in command.launcher.allocation(command)] == hosts
