"""Arguments, input, signals and exit statuses, beside the bare launcher's."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.launch.support import EVERY_LAUNCHER, WRAPPER, launch_words, ranks_by, spots, write_teams
from tests.profile.jobs import shared
from tests.scripts import wait_until, write_script

ARGUMENTS = ["a b", "", "it's", '"quoted"', "$(touch x)", "--matrix", "-n", "--", "*", "é;|"]
REPORTER = """#!/bin/sh
[ "${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-$SLURM_PROCID}}" = 0 ] || exec sleep 0.2
read -r line
printf '[%s]' "$line" "$@" "$(grep SigIgn /proc/$$/status)" "${LC_CTYPE-unset}"
echo complaint >&2
sleep 0.4
exit 42
"""
COUNTER = """#!{python} -IS
import os, signal, sys, time
if sys.argv[1:] == ["--version"]:
    sys.exit(print("mpirun (Open MPI) 4.1.6"))
if any("sharedmap-slot" in word for word in sys.argv):
    sys.exit(print(open("answers").read()))
seen = []
signal.signal(signal.SIGINT, lambda *_: seen.append(1))
print(os.getpid(), flush=True)
while not seen:
    time.sleep(0.01)
time.sleep(0.3)
sys.exit(10 + len(seen))
"""
TOOL = """#include <string.h>
#include <unistd.h>
extern char *program_invocation_short_name;
__attribute__((constructor)) static void start(void) {
    if (!strncmp(program_invocation_short_name, VICTIM, strlen(VICTIM))) _exit(127);
}
"""


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


def processes_mentioning(word):
    found = subprocess.run(["pgrep", "-f", "--", str(word)], capture_output=True, text=True)
    return found.stdout.split()


@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_arguments_input_and_status_are_as_without_us(cluster, tmp_path, name):
    write_teams(tmp_path / "app.mtx", [2, 2])
    before, bare = launch_words(name, [2, 2], tmp_path)
    command = [*bare, script(tmp_path / "report it", REPORTER), *ARGUMENTS]
    options = {"cwd": tmp_path, "input": "typed\n", "env": {"LANG": "C"}}

    alone = cluster.run(*before, *command, **options)
    placed = cluster.run(*before, WRAPPER, "--strict", "--matrix", "app.mtx", *command, **options)

    expected = "".join(f"[{word}]" for word in ["typed", *ARGUMENTS])
    assert placed.stdout.startswith(expected)
    assert placed.stdout.splitlines()[0] == alone.stdout.splitlines()[0]
    assert "placed by" in placed.stderr
    assert "complaint" in placed.stderr
    assert placed.returncode == alone.returncode == 42


@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_a_missing_program_fails_as_without_us(cluster, tmp_path, name):
    write_teams(tmp_path / "app.mtx", [2, 2])
    before, bare = launch_words(name, [2, 2], tmp_path)
    alone, placed = (
        cluster.run(*before, *wrapper, *bare, "./gone", cwd=tmp_path).returncode
        for wrapper in ([], [WRAPPER, "--matrix", "app.mtx"])
    )
    # Bare Intel MPI sometimes dies of SIGPIPE first, by a race of its own.
    assert placed == (255 if name == "intel" else alone) != 0


@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_sigterm_ends_the_job_as_without_us_and_leaves_nothing(cluster, tmp_path, name):
    write_teams(tmp_path / "app.mtx", [2, 2])
    before, bare = launch_words(name, [2, 2], tmp_path)
    sleeper = script(tmp_path / "sleeper", '#!/bin/sh\necho >>"$1"\nexec tail -f "$0" >/dev/null\n')
    # The shell inside the cluster signals its child once all four ranks have signed in.
    stop = '"$@" "$0" & until [ $(wc -l <"$0") = 4 ]; do sleep 0.05; done; kill $!; wait $!'
    statuses, kept_by_dry_runs = [], set(cluster.folder.glob("tmp/*/sharedmap-*"))
    for wrapper in ([], [WRAPPER, "--strict", "--matrix", "app.mtx"]):
        (tmp_path / "started").write_text("")
        command = ["bash", "-c", stop, tmp_path / "started", *wrapper, *bare, sleeper]
        statuses.append(cluster.run(*before, *command, cwd=tmp_path, timeout=40).returncode)
        wait_until(lambda: not processes_mentioning(sleeper))
    if name == "mpich":  # bare hydra gives either, by a race of its own
        assert set(statuses) <= {15, 255}
    else:
        assert statuses[1] == statuses[0] != 124
    assert set(cluster.folder.glob("tmp/*/sharedmap-*")) == kept_by_dry_runs


@pytest.fixture
def counting_job(tmp_path, stand_in):
    """The wrapper round a launcher that exits with 10 plus the number of its SIGINTs."""
    launcher = script(tmp_path / "mpirun", COUNTER.format(python=sys.executable))
    with subprocess.Popen(
        [WRAPPER, "--matrix", "app.mtx", launcher, "--hostfile", "hosts", "./app"],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path / "tmp")},
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as job:
        job.launcher = int(job.stdout.readline())
        assert len(list(tmp_path.glob("tmp/sharedmap-*/rankfile"))) == 1
        yield job
        job.kill()
    wait_until(lambda: not processes_mentioning(launcher))
    assert not list(tmp_path.glob("tmp/*"))


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_the_launcher_gets_each_signal_once(counting_job, send):
    send(counting_job.pid, signal.SIGINT)
    assert counting_job.wait() == 11


def test_a_launcher_that_is_killed_kills_the_wrapper_alike(counting_job):
    os.kill(counting_job.launcher, signal.SIGUSR1)
    assert counting_job.wait() == -signal.SIGUSR1


def test_killing_the_wrapper_takes_the_launcher_along(counting_job):
    counting_job.kill()
    command_line = Path(f"/proc/{counting_job.launcher}/cmdline")
    wait_until(lambda: not command_line.exists() or not command_line.read_bytes())


def test_jobs_side_by_side_keep_their_own_placements(cluster, tmp_path):
    teams = [write_teams(tmp_path / f"{seed}.mtx", [3, 3], seed) for seed in (1, 2, 3)]
    bare = launch_words("mpich", [3, 3], tmp_path)[1]
    together = 'for i in 1 2 3; do "$0" --matrix $i.mtx "$@" >$i.out & done; wait'
    cluster.run("sh", "-c", together, WRAPPER, *bare, "where", cwd=tmp_path)
    found = [spots((tmp_path / f"{seed}.out").read_text()) for seed in (1, 2, 3)]
    assert [ranks_by(host for host, _ in job) for job in found] == teams


@pytest.mark.parametrize(
    ("name", "options", "variables"),
    [
        ("openmpi4", "--output-filename out/log --report-pid pid", {}),
        ("openmpi5", "--output file=out/log", {}),
        ("mpich", "-outfile-pattern out/log.%h", {}),
        ("slurm", "-o out/log.%t --open-mode=append --task-prolog=NOTE --epilog=NOTE", {}),
        ("slurm", "", {"SRUN_OUTPUT": "out/log", "SLURM_STDOUTMODE": "out/log"}),
    ],
)
def test_no_survey_and_no_trial_leaves_a_trace(cluster, tmp_path, name, options, variables):
    """The job fails at once, and with a status that a launcher's refusal might have too."""
    traces = []
    for wrapper in ([], [WRAPPER, "--strict", "--matrix", "../app.mtx"]):
        folder = tmp_path / str(len(wrapper))
        (folder / "out").mkdir(parents=True)
        write_teams(tmp_path / "app.mtx", [2, 2])
        write_script(folder / "note", f"echo noted >>{folder}/out/notes")
        before, bare = launch_words(name, [2, 2], tmp_path)
        words = options.replace("NOTE", str(folder / "note")).split()
        program = ["sh", "-c", "echo ran; sleep 0.5; exit 1"]
        command = [*before, *wrapper, *bare, *words, *program]
        done = cluster.run(*command, env=variables, cwd=folder)
        files = [path for path in (folder / "out").rglob("*") if path.is_file()]
        traces.append((done.returncode, sorted(path.read_text() for path in files)))
    assert "placed by" in done.stderr
    assert traces[1] == traces[0]
    assert "".join(traces[1][1]).count("ran") == 4


@pytest.mark.parametrize(
    ("victim", "why"), [("sh", "the survey failed"), ("rank-helper", "or cannot run it")]
)
def test_a_preload_that_suits_only_the_program_costs_no_job(cluster, tmp_path, victim, why):
    write_teams(tmp_path / "app.mtx", [2, 2])
    tool = shared(tmp_path, "tool", TOOL, f'-DVICTIM="{victim}"')
    bare = [*launch_words("mpich", [2, 2], tmp_path)[1], "-genv", "LD_PRELOAD", tool]
    done = cluster.run(WRAPPER, "--matrix", "app.mtx", *bare, "echo", "ran", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "ran\n" * 4)
    assert why in done.stderr


@pytest.mark.parametrize("source", ["< input", "< <(cat input)"], ids=["file", "pipe"])
def test_a_launcher_that_refuses_the_placement_runs_the_job_once(cluster, tmp_path, source):
    write_teams(tmp_path / "app.mtx", [2, 2])
    (tmp_path / "input").write_text("all of it\n")
    real, *bare = launch_words("openmpi4", [2, 2], tmp_path)[1]
    text = f'[ $1 != --rankfile ] || {{ cat >/dev/null; exit 1; }}; exec {real} "$@"'
    command = [WRAPPER, "--matrix", "app.mtx", write_script(tmp_path / "mpirun", text), *bare]
    done = cluster.run("bash", "-c", f'"$@" cat {source}', "-", *command, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "all of it\n")
    assert "not placed" in done.stderr


@pytest.mark.parametrize("name", ["openmpi4", "openmpi5"])
def test_open_mpi_gets_no_prefix_that_the_user_did_not_type(cluster, tmp_path, name):
    write_teams(tmp_path / "app.mtx", [2, 2])
    launcher, *options = launch_words(name, [2, 2], tmp_path)[1]
    path = {"PATH": f"{tmp_path}:{launcher.parent}:/usr/bin:/bin"}
    command = [launcher.name, "-n", 1, "printenv", "PATH"]
    bare, left_alone = (cluster.run(*words, *command, env=path) for words in ([], [WRAPPER]))
    assert left_alone.stdout == bare.stdout != ""
    if name == "openmpi4":  # the hosts of version 5 need the prefix to find its daemon
        command = ["--matrix", "app.mtx", launcher.name, *options, "-x", "PATH", "printenv", "PATH"]
        assert cluster.run(WRAPPER, *command, env=path, cwd=tmp_path).stdout == bare.stdout * 4


@pytest.mark.parametrize("log", ["2>&-", "2>/dev/full"])
def test_a_log_that_takes_nothing_changes_no_status(stand_in, log):
    words = [WRAPPER, "--matrix", "app.mtx", "--hostfile", "hosts", "./app"]
    done = stand_in("-c", f'"$@" {log}', "-", *words, command="sh")
    assert (done.status, done.argv[0]) == (0, "--rankfile")
