"""The wrapper's decisions and messages, round a stand-in for mpirun."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from sharedmap_mpi import processes
from sharedmap_mpi.cli.mpirun import main
from sharedmap_mpi.errors import NotPlaced
from sharedmap_mpi.launch.slots import planner
from sharedmap_mpi.launch.survey import run as survey
from sharedmap_mpi.launchers.openmpi import OpenMpi4, OpenMpi5
from sharedmap_mpi.machine import build
from sharedmap_mpi.machine.assemble import assemble
from tests.cluster import BIN, ROOT
from tests.launch.support import ranks_by, write_teams
from tests.made_up import one_core_each, probe_output
from tests.scripts import write_script

OURS = ["--matrix", "app.mtx"]
THEIRS = ["-np", "8", "--hostfile", "hosts", "./app", "--matrix", "x"]


def hosts_in(rankfile):
    return re.findall(r"rank \d+=(\S+) slot=\d+\n", rankfile)


@pytest.mark.parametrize(
    ("version", "words", "assumed"),
    [
        ("mpirun (Open MPI) 4.1.6\n", "--rankfile F", False),
        (
            "mpirun (Open MPI) 5.0.7\n",
            "--map-by rankfile:file=F:oversubscribe --bind-to core:overload-allowed",
            False,
        ),
        ("", "--rankfile F", True),
    ],
)
def test_the_rankfile_option_follows_the_version(stand_in, tmp_path, version, words, assumed):
    done = stand_in(*OURS, *THEIRS, version=version)
    assert [re.sub("/.*rankfile", "F", word) for word in done.argv] == words.split() + THEIRS
    assert ranks_by(hosts_in(*done.files)) == write_teams(tmp_path / "app.mtx", [4, 4])
    assert ("assuming Open MPI 4. --launcher overrides this" in done.err) == assumed
    assert not os.listdir(tmp_path / "tmp")


@pytest.mark.parametrize(("short", "ours"), [("-v", "--verbose"), ("-q", "--quiet")])
def test_a_short_flag_before_the_launcher_does_not_make_it_the_program(stand_in, short, ours):
    done = stand_in(short, *OURS, "mpirun", *THEIRS)
    assert (done.status, done.argv) == (2, None)
    assert f"Write {ours}, or put {short} after mpirun." in done.err
    assert short in stand_in(*OURS, short, *THEIRS).argv


def test_our_flags_may_stand_among_the_launchers(stand_in):
    done = stand_in("-np", 8, *OURS, "--launcher=openmpi5", *THEIRS[2:], version="")
    assert done.argv[0] == "--map-by"
    assert done.argv[4:] == THEIRS


@pytest.mark.parametrize(
    ("extra", "version", "reason"),
    [
        (["--rankfile", "mine"], "mpirun (Open MPI) 4.1.6", "--rankfile mine already fixes"),
        ([], "some other launcher 1.2", "is not a known launcher"),
    ],
)
def test_what_cannot_be_placed_runs_as_it_is_unless_strict(stand_in, extra, version, reason):
    done = stand_in(*OURS, *extra, *THEIRS, version=version)
    assert (done.status, done.argv) == (0, extra + THEIRS)
    assert reason in done.err
    assert done.err.count("\n") == 1
    strict = stand_in("--strict", *OURS, *extra, *THEIRS, version=version)
    assert (strict.status, strict.argv) == (2, None)


def test_nothing_to_gain_is_no_error_even_when_strict(stand_in):
    done = stand_in("--strict", "--grid", 8, *THEIRS)
    assert (done.status, done.argv) == (0, THEIRS)
    assert re.fullmatch("sharedmap: nothing to gain.*\n", done.err)


def test_a_width_that_was_asked_for_is_given_even_without_a_gain(stand_in, tmp_path):
    (tmp_path / "answers").write_text(probe_output(one_core_each({"ash": 4, "elm": 4}), "1x8"))
    done = stand_in("--grid", 8, "--cores-per-rank", 2, *THEIRS)
    assert re.findall("slot=(.*)", *done.files) == ["0-1", "2-3", "4-5", "6-7"] * 2


def test_a_width_comes_out_of_the_cores_that_the_job_was_granted(stand_in, tmp_path):
    unbound = [(host, range(8), "", 0) for host in ("ash", "elm") for _ in range(2)]
    (tmp_path / "answers").write_text(probe_output(unbound, "2x4"))
    (tmp_path / "granted").write_text("ash 2 q@ash 0,2:0,3\nelm 2 q@elm 1,0:1,1\n")
    done = stand_in(
        "--grid", 4, "--cores-per-rank", 1, "-n", 4, "./app", env={"PE_HOSTFILE": "granted"}
    )
    found = re.findall(r"=(\w+) slot=(.*)", *done.files)
    assert sorted(found) == [("ash", "2"), ("ash", "3"), ("elm", "4"), ("elm", "5")]


def test_shims_stay_active_in_a_shell_that_srun_starts(cluster):
    done = cluster.run(BIN / "sharedmap-mpirun", "srun", "sh", "-c", "echo ${SHAREDMAP_ACTIVE-no}")
    assert done.stdout == "no\n"


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--strict"], 2)])
def test_a_failed_mapping_runs_the_original(stand_in, tmp_path, monkeypatch, capsys, flags, status):
    def fail(*_, **__):
        raise MemoryError

    started = []
    stand_in("--version")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # a kept placement would need no mapping
    monkeypatch.setattr(planner, "compute_placement", fail)
    monkeypatch.setattr(processes, "exec_launcher", lambda *job: started.append(job) or 0)
    assert main([*flags, *OURS, "bin/mpirun", *THEIRS]) == status
    seen = [(argv[1:], environment["OPENBLAS_NUM_THREADS"]) for argv, environment in started]
    assert seen == ([] if status else [(THEIRS, "7")])
    assert "mapping failed (MemoryError)" in capsys.readouterr().err


def test_a_launch_builds_its_machine_once(stand_in, tmp_path, monkeypatch):
    built = []
    stand_in("--version")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(build, "assemble", lambda *parts: built.append(1) or assemble(*parts))
    assert main(["--strict", *OURS, "bin/mpirun", *THEIRS]) == 0
    assert built == [1]


@pytest.mark.parametrize(
    ("lines", "env", "reason"),
    [
        (slice(0), {}, "no rank answered"),
        (slice(-1), {}, "only 7 ranks answered of 8"),
        (slice(-1), {"LINGER": "100", "SHAREDMAP_MAX_DELAY": "2"}, "takes over 2 s"),
    ],
    ids=["silent", "partial", "hanging"],
)
def test_a_job_whose_survey_fails_runs_as_it_is(stand_in, tmp_path, lines, env, reason):
    answers = tmp_path / "answers"
    answers.write_text("\n".join(answers.read_text().splitlines()[lines]))
    done = stand_in(*OURS, *THEIRS, env=env)
    assert (done.status, done.argv, done.err.count("\n")) == (0, THEIRS, 1)
    assert reason in done.err
    assert not os.listdir(tmp_path / "tmp")


@pytest.mark.parametrize(
    ("names", "placed"),
    [
        (b"\0MPI_Send\0", True),
        (b"\0MPI_Comm_spawn\0", False),
        (b"\0mpi_comm_spawn_multiple_\0", False),
        (b"\0MPI_Comm_spawn\0_ZN3MPI9Intracomm14Spawn_multipleEi\0", False),
    ],
    ids=["plain", "C", "Fortran", "C++ whose code cannot be read"],
)
def test_open_mpi_4_places_no_program_that_may_spawn(stand_in, tmp_path, names, placed):
    (tmp_path / "app").write_bytes(names)
    (tmp_path / "app").chmod(0o755)
    assert (stand_in(*OURS, "--oversubscribe", *THEIRS).argv[0] == "--rankfile") == placed


def test_a_readers_notes_take_one_line(stand_in, tmp_path):
    (tmp_path / "pairs.txt").write_text("1 5\n2 6\n3 7\n4 8\n")  # counted from 1, and no weights
    done = stand_in("--matrix", "pairs.txt", *THEIRS)
    assert done.err.startswith("sharedmap: note: ")
    assert done.err.count("\n") == 3


def test_a_survey_that_hangs_is_given_up_without_any_setting(stand_in, tmp_path, monkeypatch):
    stand_in("--version")
    (tmp_path / "answers").write_text("")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINGER", "100")
    monkeypatch.setattr(survey, "_TIMEOUT", 0.3)
    command = OpenMpi4("bin/mpirun").parse(THEIRS, os.environ)
    with pytest.raises(NotPlaced, match="no rank answered, and it was ended after"):
        survey.survey_of(command, str(tmp_path))


def test_a_launcher_that_hangs_after_its_survey_is_not_waited_for(stand_in):
    assert stand_in("--strict", *OURS, *THEIRS, env={"LINGER": "1000"}).argv[0] == "--rankfile"


def test_open_mpi_5_gets_less_time_to_end_after_its_survey(stand_in, tmp_path, monkeypatch):
    stand_in("--version")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINGER", "100")
    monkeypatch.setattr(processes, "_LINGER_SECONDS", 100)
    command = OpenMpi5("bin/mpirun").parse(THEIRS, os.environ)
    answers = survey.launch_probe(command, str(tmp_path), seconds := 60)
    assert len(answers.survey().slots) == 8 and answers.seconds < seconds


def test_a_step_is_surveyed_once_in_an_allocation(stand_in, tmp_path):
    def surveys(*words, job="1", **env):
        env |= {"PBS_JOBID": job, "XDG_CACHE_HOME": str(tmp_path / "cache")}
        assert stand_in("--strict", *OURS, *words, env=env).argv[0] == "--rankfile"
        return (tmp_path / "surveys").read_text().count("\n")

    assert [surveys(*THEIRS), surveys(*THEIRS, "other input", STEP="2")] == [1, 1]
    assert surveys("--bind-to", "none", *THEIRS) == 2
    assert surveys(*THEIRS, OMP_NUM_THREADS="2") == 3
    assert surveys(*THEIRS, job="2") == 4
    (tmp_path / "hosts").write_text("elm slots=4\nash slots=4\n")
    assert surveys(*THEIRS) == 5


@pytest.mark.parametrize(
    ("words", "env"),
    [
        (THEIRS, {}),
        (["--dry-run", *OURS, *THEIRS], {}),
        (["-np", "2", "./app"], {"SHAREDMAP_MATRIX": "app.mtx"}),
    ],
    ids=["no traffic", "dry run", "traffic of another job"],
)
def test_no_survey_is_made_in_vain(stand_in, tmp_path, words, env):
    assert stand_in(*words, env=env).status == 0
    assert not (tmp_path / "surveys").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--matrix gone.mtx -np 8 --hostfile hosts", "gone.mtx: cannot read"),
        ("--matrix gone.mtx --rankfile mine", "gone.mtx: cannot read"),
        ("--grid 8 --topology gone.conf --map-by node", "gone.conf: cannot read"),
        ("--grid 8 --hostfile gone", "gone: cannot read"),
        ("--matrix app.mtx -np 6 --hostfile hosts", "app.mtx: the traffic has 8 ranks"),
        ("--matrix app.mtx --hostfile hosts --report no/page.html", "page.html: cannot write"),
        ("--grid 8 --hostfile hosts --host-pattern (?P<rack>x)", "pattern"),
        ("--grid 8 --hostfile hosts --report hosts", "hosts: it is also an input"),
        ("--grid 8 --hostfile=./hosts --report hosts", "hosts: it is also an input"),
        ("--grid 8 --report hosts -H ash,elm cat hosts", "hosts: it is also an input"),
        ("--grid 8 --max-delay 0", "above 0"),
    ],
)
def test_wrong_input_stops_before_the_launch(stand_in, tmp_path, words, message):
    done = stand_in(*shlex.split(words), "./app")
    assert (done.status, done.argv) == (2, None)
    assert message in done.err
    assert done.err.count("\n") == 1
    assert not os.listdir(tmp_path / "tmp")


def test_dry_run_prints_the_command_and_keeps_its_file(stand_in, tmp_path):
    done = stand_in("--dry-run", "--report", "page.html", *OURS, *THEIRS, "a b")
    launcher, flag, path, *rest = shlex.split(done.out)
    assert (launcher, flag, rest) == (f"{tmp_path}/bin/mpirun", "--rankfile", [*THEIRS, "a b"])
    assert len(hosts_in(Path(path).read_text())) == 8
    assert "sharedmap-mpirun --dry-run" in (tmp_path / "page.html").read_text()


def test_a_dry_run_of_a_first_run_prints_a_command_that_works(stand_in):
    done = stand_in("--dry-run", *THEIRS)
    assert shlex.split(done.out)[1:] == THEIRS


@pytest.mark.parametrize(
    ("words", "env", "host"),
    [
        ([], {}, "ash"),
        (["--keep-rank0"], {}, "ash"),
        (["--free-rank0"], {}, "elm"),
        (["--keep-rank0"], {"SHAREDMAP_FREE_RANK0": "1"}, "ash"),
    ],
)
def test_rank_0_leaves_its_host_only_for_a_gain_and_if_it_may(stand_in, tmp_path, words, env, host):
    (tmp_path / "answers").write_text(probe_output(one_core_each({"ash": 3, "elm": 5}), "1x8"))
    teams = write_teams(tmp_path / "app.mtx", [3, 5])
    assert len(teams[0]) == 5  # so rank 0 is better off on the second host
    assert hosts_in(*stand_in(*OURS, *words, *THEIRS, env=env).files)[0] == host


@pytest.mark.parametrize(
    ("words", "env", "answer", "in_order"),
    [
        (["/gpu/app"], {"CUDA_HOME": "/opt/cuda"}, "", False),
        (["./select_gpu", "./app"], {}, "", True),
        (["./app"], {"MPICH_GPU_SUPPORT_ENABLED": "1"}, "", True),
        (["./app"], {}, "sharedmap-gpus|0|1|.\nsharedmap-gpus|4|1|.\n", True),
    ],
)
def test_local_ranks_keep_their_order_at_any_sign_of_gpus(
    stand_in, tmp_path, words, env, answer, in_order
):
    (tmp_path / "answers").write_text((tmp_path / "answers").read_text() + answer)
    (tmp_path / "pairs.txt").write_text("0 7 9\n1 6 9\n0 1 1\n2 5 9\n3 4 9\n2 3 1\n")
    done = stand_in("--matrix", "pairs.txt", *THEIRS[:4], *words, env=env)
    assert (re.findall(r"ash slot=(\d)", *done.files) == list("0123")) == in_order


def test_hosts_keep_the_names_that_the_command_gives_them(stand_in, tmp_path):
    (tmp_path / "hosts").write_text("ash.lab.example slots=4 port=2222\nann@elm slots=4\n")
    done = stand_in(*OURS, *THEIRS)
    assert set(hosts_in(*done.files)) == {"ash.lab.example", "elm"}
    assert done.argv[2:] == THEIRS  # the hostfile still tells the port and the user


def test_a_hostfile_that_can_be_read_only_once_is_left_to_the_launcher(stand_in, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert stand_in(*OURS, "--hostfile", "pipe", "./app").argv == ["--hostfile", "pipe", "./app"]


def test_a_temporary_folder_with_a_colon_is_avoided(stand_in, tmp_path):
    (tmp_path / "a:b").mkdir()
    env = {"TMPDIR": str(tmp_path / "a:b")}
    done = stand_in(*OURS, *THEIRS, version="mpirun (Open MPI) 5.0.7", env=env)
    assert done.argv[1].startswith("rankfile:file=/tmp/sharedmap-")


@pytest.fixture
def shim(stand_in, sharedmap, tmp_path):
    """Runs `mpirun` with two sets of shims in front of the stand-in."""
    for folder in ("site", "user"):
        assert sharedmap("shims", folder).returncode == 0
    path = f"{tmp_path}/site/bin:{tmp_path}/user/bin:{tmp_path}/bin:/usr/bin:/bin"
    settings = {"PATH": path, "SHAREDMAP_MATRIX": "app.mtx", "SHAREDMAP_NODE": "2x2"}
    return lambda *args, **env: stand_in(*args, command="mpirun", env={**settings, **env})


def test_a_shim_places_an_unchanged_command(shim):
    done = shim(*THEIRS)
    assert (done.argv[0], done.argv[2:]) == ("--rankfile", THEIRS)
    assert shim(*THEIRS, SHAREDMAP_DISABLE="1").argv == THEIRS
    assert shim("-np", "2", "--hostfile", "hosts", "./other").argv[0] == "-np"
    assert shim("--version").out == "mpirun (Open MPI) 4.1.6\n"
    daemons = shim("-np", "8", "--hostfile", "hosts", "/opt/bin/orted")
    assert (daemons.argv[0], daemons.err) == ("-np", "")


@pytest.mark.parametrize(
    "setting",
    [
        "HOST_PATTERN=(?P<rack>x)",
        "HOST_PATTERN=(",
        "DISTANCE=rak=50",
        "NODE=big memory",
        "TOPOLOGY=gone.conf",
        "MATRIX=gone.mtx",
        "MATRIX=-",
        "GRID=8",
        "PRESET=best",
        "THREADS=0",
        "KEEP_RANK0=maybe",
        "REPORT=no/page.html",
        "REPORT=hosts",
        "CORES_PER_RANK=99",
        "SITE_SETTINGS=hosts",
        "hostfile=# node=big memory",
    ],
)
def test_nothing_that_a_site_sets_stops_a_job(shim, tmp_path, setting):
    name, _, value = setting.partition("=")
    if name == "hostfile":
        (tmp_path / "hosts").write_text(f"{value}\nash slots=4\nelm slots=4\n")
    done = shim(*THEIRS, **{f"SHAREDMAP_{name}": value})
    assert (done.status, done.argv[-len(THEIRS) :], done.err.count("\n")) == (0, THEIRS, 1)
    if done.argv == THEIRS:
        assert shim(*THEIRS, **{f"SHAREDMAP_{name}": value}, SHAREDMAP_STRICT="1").status == 2


def test_a_distance_for_racks_that_are_not_there_stops_no_job(shim):
    assert shim(*THEIRS, SHAREDMAP_DISTANCE="rack=50").argv[0] == "--rankfile"


def test_ranks_per_host_from_a_site_hold_only_if_they_fit(shim, tmp_path):
    assert shim(*THEIRS, SHAREDMAP_RANKS_PER_HOST="4").argv[0] == "--rankfile"
    assert (tmp_path / "surveys").read_text().startswith("-N 4 ")
    (tmp_path / "answers").write_text("")
    assert shim(*THEIRS, SHAREDMAP_RANKS_PER_HOST="9").argv == THEIRS


def test_a_shim_without_a_launcher_does_not_call_itself(shim, tmp_path):
    done = shim(*THEIRS, PATH=f"{tmp_path}/site/bin:{tmp_path}/user/bin")
    assert done.status == 127
    assert "mpirun was not found behind its shim" in done.err


def test_shims_replace_neither_a_launcher_nor_an_edited_file(stand_in, sharedmap, tmp_path):
    stand_in("--version")
    assert sharedmap("shims", ".").returncode == 2
    assert os.listdir(tmp_path / "bin") == ["mpirun"]
    sharedmap("shims", "site")
    (tmp_path / "site/modulefiles/sharedmap").write_text("edited")
    assert sharedmap("shims", "site").returncode == 0
    assert (tmp_path / "site/modulefiles/sharedmap").read_text() == "edited"


def test_the_slurm_template_places_its_job_through_the_shim(cluster, sharedmap, tmp_path):
    teams = write_teams(tmp_path / "app.mtx", [8] * 4)
    sharedmap("shims", "site")
    (tmp_path / "app").symlink_to(cluster.folder / "bin/where")
    env = {"SHAREDMAP_HOME": tmp_path / "site", "SHAREDMAP_MATRIX": "app.mtx"}
    batch = ["sbatch", "--wait", "-o", "out", "-e", "err", ROOT / "launcher/jobs/slurm.sh"]
    assert cluster.run(*batch, env=env, cwd=tmp_path).returncode == 0
    rows = sorted((int(r), h) for r, h, _ in map(str.split, (tmp_path / "out").open()))
    assert ranks_by(host for _, host in rows) == teams


def test_doctor_names_the_launcher_and_the_fix_for_a_missing_one(stand_in, tmp_path):
    found = stand_in("doctor", command=BIN / "sharedmap", version="mpirun (Open MPI) 3.1.2")
    assert f"version 3.1.2, at {tmp_path}/bin/mpirun" in found.out
    assert re.search("^ok +partitioner +the compiled kernel$", found.out, re.MULTILINE)
    missing = stand_in("doctor", "--launcher", "gone/mpirun", command=BIN / "sharedmap")
    assert re.match("FIX +launcher.*\n +gone/mpirun was not found. Load your MPI", missing.out)


def test_ranks_that_share_the_cores_of_the_stated_node_are_pointed_out(stand_in):
    assert "4 ranks share the 2 cores" in stand_in(*OURS, "--node", "1x2", *THEIRS).err


def test_a_slow_scontrol_still_tells_the_racks(stand_in, tmp_path):
    switches = "SwitchName=a Nodes=ash\nSwitchName=b Nodes=elm\nSwitchName=top Switches=a,b"
    write_script(tmp_path / "bin/scontrol", f"sleep 2; echo '{switches}'")
    done = stand_in(*OURS, *THEIRS, env={"SLURM_JOB_ID": "1", "SLURM_JOB_NODELIST": "ash,elm"})
    assert "between racks" in done.err


def test_the_survey_can_start_before_numpy_is_loaded():
    modules = ", ".join(f"sharedmap_mpi.launch.{m}" for m in ("execute", "survey.job"))
    code = f"import sys, {modules}; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
