"""The wrapper's decisions and messages, round a stand-in for mpirun."""

import os
import re
import shlex
from pathlib import Path

import pytest

from sharedmap_mpi import processes
from sharedmap_mpi.cli.mpirun import main
from sharedmap_mpi.mapping import place
from tests.cluster import BIN, ROOT
from tests.launch.support import ranks_by, write_teams

OURS = ["--matrix", "app.mtx", "--node", "2x2"]
THEIRS = ["-np", "8", "--hostfile", "hosts", "./app", "--matrix", "x"]


def hosts_in(rankfile):
    return re.findall(r"rank \d+=(\S+) slot=\d+\n", rankfile)


@pytest.mark.parametrize(
    ("version", "words", "assumed"),
    [
        ("mpirun (Open MPI) 4.1.6\n", "--rankfile F", False),
        ("mpirun (Open MPI) 5.0.7\n", "--map-by rankfile:file=F --bind-to core", False),
        ("", "--rankfile F", True),
    ],
)
def test_the_rankfile_option_follows_the_version(stand_in, tmp_path, version, words, assumed):
    done = stand_in(*OURS, *THEIRS, version=version)
    assert [re.sub("/.*rankfile", "F", word) for word in done.argv] == words.split() + THEIRS
    assert ranks_by(hosts_in(*done.files)) == write_teams(tmp_path / "app.mtx", [4, 4])
    assert ("assuming Open MPI 4. --launcher overrides this" in done.err) == assumed
    assert not os.listdir(tmp_path / "tmp")


def test_our_flags_may_stand_among_the_launchers(stand_in):
    done = stand_in("-np", 8, *OURS, "--launcher=openmpi5", *THEIRS[2:], version="")
    assert done.argv[0] == "--map-by"
    assert done.argv[4:] == THEIRS


@pytest.mark.parametrize(
    ("extra", "version", "reason"),
    [
        (["--rankfile", "mine"], "mpirun (Open MPI) 4.1.6", "--rankfile mine already fixes"),
        ([], "mpiexec version 1.2.12", "is not a known launcher"),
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
    done = stand_in("--strict", "--grid", 8, "--node", "1x4", *THEIRS)
    assert (done.status, done.argv) == (0, THEIRS)
    assert re.fullmatch("sharedmap: nothing to gain.*\n", done.err)


def test_a_width_that_was_asked_for_is_given_even_without_a_gain(stand_in):
    done = stand_in("--grid", 8, "--node", "1x8", "--cores-per-rank", 2, *THEIRS)
    assert re.findall("slot=(.*)", *done.files) == ["0-1", "2-3", "4-5", "6-7"] * 2


def test_shims_stay_active_in_a_shell_that_srun_starts(cluster):
    done = cluster.run(BIN / "sharedmap-mpirun", "srun", "sh", "-c", "echo ${SHAREDMAP_ACTIVE-no}")
    assert done.stdout == "no\n"


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--strict"], 2)])
def test_a_failed_mapping_runs_the_original(tmp_path, monkeypatch, capsys, flags, status):
    def fail(*_, **__):
        raise MemoryError

    started = []
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.setattr(place, "compute_placement", fail)
    monkeypatch.setattr(processes, "become", lambda *job: started.append(job) or 0)
    theirs = ["-H", "ash:2,elm:2", "./app"]
    assert main([*flags, "--grid", "2x2", "mpirun.openmpi", *theirs]) == status
    seen = [(argv[1:], environment["OPENBLAS_NUM_THREADS"]) for argv, environment in started]
    assert seen == ([] if status else [(theirs, "7")])
    assert "mapping failed (MemoryError)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--matrix gone.mtx -np 8 --hostfile hosts", "gone.mtx: cannot read"),
        ("--matrix gone.mtx --rankfile mine", "gone.mtx: cannot read"),
        ("--grid 8 --topology gone.conf --map-by node", "gone.conf: cannot read"),
        ("--grid 8 --hostfile gone", "gone: cannot read"),
        ("--grid 8 --app gone", "gone: cannot read"),
        ("--matrix app.mtx -np 6 --hostfile hosts", "app.mtx: the traffic has 8 ranks"),
        ("--matrix app.mtx --hostfile hosts --report no/page.html", "page.html: cannot write"),
        ("--grid 5 -np 5 -H ash:2,elm:2", "5 ranks do not fit on 4 slots. Add hosts, or allow"),
        ("--grid 2 -H ash,-oProxyCommand=x", "is not a host name"),
        ("--grid 2 -H 'ash,$(id)'", "is not a host name"),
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


def test_keep_rank0(stand_in, tmp_path):
    (tmp_path / "hosts").write_text("ash slots=3\nelm slots=5\n")
    teams = write_teams(tmp_path / "app.mtx", [3, 5])
    assert len(teams[0]) == 5  # so rank 0 is better off on the second host
    command = ["--matrix", "app.mtx", "--node", "1x8", *THEIRS]
    assert hosts_in(*stand_in(*command).files)[0] == "elm"
    assert hosts_in(*stand_in("--keep-rank0", *command).files)[0] == "ash"


def test_a_hostfile_that_can_be_read_only_once_is_left_to_the_launcher(stand_in, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert stand_in(*OURS, "--hostfile", "pipe", "./app").argv == ["--hostfile", "pipe", "./app"]


@pytest.mark.parametrize(
    ("ours", "theirs", "env", "slots"),
    [
        ([], ["-N", "2"], {}, {"0", "4"}),
        ([], ["-N", "2"], {"OMP_NUM_THREADS": "3"}, {"0-2", "4-6"}),
        ([], ["--map-by", "ppr:1:socket"], {}, {"0-3", "4-7"}),
        (["--cores-per-rank", "1"], ["--map-by", "ppr:1:socket"], {}, {"0", "4"}),
    ],
)
def test_threads_keep_the_cores_they_would_have_had(stand_in, tmp_path, ours, theirs, env, slots):
    write_teams(tmp_path / "app.mtx", [2, 2])
    command = ["--matrix", "app.mtx", "--node", "2x4", *ours, *theirs, "--hostfile", "hosts"]
    done = stand_in(*command, "./app", env=env)
    assert set(re.findall("slot=(.*)", *done.files)) == slots
    assert ("bound to one core" in done.err) == (slots == {"0", "4"} and not ours)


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
