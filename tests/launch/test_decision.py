"""One decision for each job: what is launched, what is said, and what the history keeps."""

import json
import os
import re
import signal
import subprocess
import time

import pytest

from sharedmap_mpi.reasons import REASONS
from tests.cluster import BIN, LAUNCHERS, ROOT
from tests.launch.support import WRAPPER
from tests.profile.made_up import halo_profile, record
from tests.scripts import write_script

JOB = ["-np", "8", "--hostfile", "hosts", "./app"]
MPIRUN = [LAUNCHERS["openmpi4"], "--allow-run-as-root", "--oversubscribe", "-np", "2"]


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


def run(*words, **options):
    return subprocess.run(
        words, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
    )


def reasons_in_history():
    return [
        r["reason"] for r in json.loads(run(BIN / "sharedmap", "history", "--json").stdout)["runs"]
    ]


def test_the_manual_lists_every_reason_with_its_advice():
    page = (ROOT / "docs/guides/not-placed.md").read_text()
    rows = re.findall(r"(?m)^\| `([a-z-]+)` \| (.*) \| (.*?) ?\|$", page)
    rows = [(code, meaning, advice or "No action is needed.") for code, meaning, advice in rows]
    known = [(code, *texts) for codes in REASONS.values() for code, texts in codes.items()]
    assert [tuple(cell.replace("`", "") for cell in row) for row in rows] == [
        tuple(text.replace("`", "") for text in row) for row in known
    ]


def test_every_code_in_the_source_is_listed_and_every_listed_one_is_used():
    source = "".join(path.read_text() for path in (ROOT / "sharedmap_mpi").rglob("*.py"))
    used = set(re.findall(r'(?:because|NotPlaced)\(\s*"([^"]+)"', source))
    assert used == {code for codes in REASONS.values() for code in codes}


@pytest.mark.parametrize(
    ("words", "env", "code", "strict_status"),
    [
        (["--matrix", "app.mtx", *JOB], {}, "placed", 0),
        (["--grid", "8", *JOB], {}, "no-gain", 0),
        (JOB, {}, "first-run", 0),
        (["--rankfile", "mine", *JOB], {}, "already-placed", 2),
        (["-np", "1", "./app"], {}, "single-rank", 0),
        (["-np", "2", "./nosuch"], {}, "not-runnable", 0),
        (["--path", ".", *JOB], {}, "cannot-record", 2),
        (JOB, {"SHAREDMAP_PRESET": "best"}, "bad-setting", 2),
        (JOB, {"SHAREDMAP_GRID": "3"}, "size-mismatch", 2),
        (["--matrix", "app.mtx", *JOB], {"SHAREDMAP_DISABLE": "1"}, "disabled", 0),
    ],
)
def test_every_launch_is_in_the_history_with_its_reason(stand_in, words, env, code, strict_status):
    assert stand_in("--dry-run", *words, env=env).status == 0
    done = stand_in("--strict", *words, env=env)
    assert (done.status, reasons_in_history()) == (strict_status, [code])
    assert bool(done.argv and "--rankfile" in done.argv) == (code == "placed")


def test_strict_stops_a_run_whose_arguments_have_changed(stand_in):
    record("-n 8 ./app a", halo_profile(ranks=8))
    done = stand_in("--strict", *JOB, "b")
    assert (done.status, done.argv, reasons_in_history()) == (2, None, ["arguments-changed"])


def test_a_dry_run_deletes_no_damaged_profile(stand_in):
    entry = record("-n 8 ./app", halo_profile(ranks=8)).path
    entry.write_bytes(entry.read_bytes()[:100])
    assert "is damaged" in stand_in("--dry-run", *JOB).err
    assert entry.exists()


@pytest.mark.parametrize("traffic", [["--grid", "2x4"], ["--matrix", "app.mtx"], []])
def test_a_distributed_openfoam_case_stays_however_its_traffic_arrives(stand_in, tmp_path, traffic):
    record("-n 8 ./app -parallel", halo_profile(4, ranks=8))
    (tmp_path / "system").mkdir()
    (tmp_path / "system/decomposeParDict").write_text("distributed yes;\n")
    assert stand_in(*traffic, *JOB, "-parallel").argv == [*JOB, "-parallel"]
    assert reasons_in_history() == ["files-on-hosts"]


@pytest.mark.parametrize(
    "program", ["dir/pick", "-wdir dir ./pick", "-x PATH=dir:/bin pick", "--path dir pick"]
)
def test_a_script_is_found_as_the_launcher_finds_it(stand_in, tmp_path, program):
    (tmp_path / "dir").mkdir()
    write_script(tmp_path / "dir/pick", "CUDA_VISIBLE_DEVICES=$((OMPI_COMM_WORLD_RANK % 4)) ./app")
    (tmp_path / "pairs.txt").write_text("0 4 9\n1 5 9\n2 7 9\n3 6 9\n0 5 9\n")
    done = stand_in("--matrix", "pairs.txt", *JOB[:4], *program.split())
    assert "pick may pick CPUs or GPUs by the world rank" in done.err
    assert "--rankfile" not in done.argv


@pytest.mark.parametrize("program", ["--path dir app", "./nosuch", "./no-run-bit", "./no-shebang"])
def test_a_first_run_ends_as_the_bare_command_does(tmp_path, program):
    (tmp_path / "dir").mkdir()
    for name in ("dir/app", "no-run-bit"):
        write_script(tmp_path / name, "echo ran")
    (tmp_path / "no-run-bit").chmod(0o644)
    (tmp_path / "no-shebang").write_text("echo ran\n")
    bare, wrapped = (run(*before, *MPIRUN, *program.split()) for before in ([], [WRAPPER]))
    assert (wrapped.returncode, wrapped.stdout) == (bare.returncode, bare.stdout)


def test_a_first_run_works_when_the_launcher_copies_the_program(tmp_path):
    # Open MPI deletes its copy when the first rank ends, so each rank waits for the other.
    write_script(
        tmp_path / "app",
        'touch "$1/$OMPI_COMM_WORLD_RANK"\n'
        'until [ -e "$1/0" ] && [ -e "$1/1" ]; do sleep 0.05; done\n'
        "echo ran",
    )
    done = run(WRAPPER, *MPIRUN, "--preload-binary", "./app", tmp_path, timeout=120)
    assert (done.returncode, done.stdout) == (0, "ran\nran\n")


def test_a_job_runs_with_its_output_closed(tmp_path):
    run("sh", "-c", '"$@" >&-', "sh", WRAPPER, *MPIRUN, "touch", "ran")
    assert (tmp_path / "ran").exists()


def test_a_job_runs_with_another_pythons_home_and_keeps_it():
    show = ["sh", "-c", "echo $PYTHONHOME $SHAREDMAP_PYTHONHOME"]
    done = run(WRAPPER, *MPIRUN, *show, env={**os.environ, "PYTHONHOME": "/nowhere"})
    assert done.stdout == "/nowhere\n" * 2


def test_a_job_runs_although_a_signal_for_its_ranks_arrives_during_the_survey(stand_in, tmp_path):
    stand_in("--version")
    words = [WRAPPER, "--matrix", "app.mtx", "bin/mpirun", *JOB]
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, env={**os.environ, "LINGER": "9"}, **options) as job:
        while job.poll() is None and not (tmp_path / "surveys").exists():
            time.sleep(0.01)
        job.send_signal(signal.SIGUSR1)
        assert json.loads(job.stdout.read())["argv"][0] == "--rankfile"


def test_a_disk_that_fills_during_a_recording_is_named(bed, tmp_path):
    (tmp_path / "small").mkdir()
    job = [WRAPPER, *MPIRUN, "sh", "-c", "cat /dev/zero >small/$$; true"]
    script = 'mount -t tmpfs -o size=2m none small && SHAREDMAP_RECORD_DIR=small "$@"'
    done = run("unshare", "--mount", "sh", "-c", script, "sh", *job)
    assert "kept no profile: the disk or the quota of" in done.stderr
