"""The SPANK plugin, in the fake cluster's Slurm."""

import json
import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from tests.cluster import BIN, ROOT
from tests.launch.support import WRAPPER, ranks_by, spots, write_teams
from tests.scripts import write_script

TWO_NODES = ["salloc", "-Q", "-N2", "--exclusive"]
SRUN = "/usr/bin/srun"
BARE_ORDER = [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    build = [BIN / "sharedmap", "plugin", "build", "-o", tmp_path_factory.mktemp("plugin")]
    return subprocess.check_output(build, text=True)


@pytest.fixture
def site(cluster, line, tmp_path):
    """The cluster with the plugin's line. `given` has variables that give steps some traffic."""
    plugstack = cluster.folder / "slurm/plugstack.conf"
    plugstack.write_text(line)
    teams = write_teams(tmp_path / "app.mtx", [4, 4])

    def run(*words, env=None, **options):
        env = {"XDG_CACHE_HOME": tmp_path / "cache", **(env or {})}
        return cluster.run(*words, env=env, cwd=tmp_path, **{"timeout": 60, **options})

    def use_wrapper(script):
        wrapper = write_script(tmp_path / "wrapper", script) if script else tmp_path / "gone"
        plugstack.write_text(f"{line.split(' wrapper=')[0]} wrapper={wrapper} default=on\n")

    def runs():
        return json.loads(run(BIN / "sharedmap", "history", "--json").stdout)["runs"]

    given = {"SHAREDMAP_MATRIX": "app.mtx"}
    yield SimpleNamespace(**locals())
    plugstack.unlink()


def order_of(output):
    return ranks_by(host for host, _ in spots(output))


def test_the_option_of_a_step_wins_over_the_jobs_and_that_over_the_sites(site):
    site.plugstack.write_text(site.line.replace("default=on", "default=off"))
    steps = ["", "--sharedmap=off", "--sharedmap=record"]
    script = "".join(f"{SRUN} {option} -n8 where >{n};" for n, option in enumerate(steps))
    done = site.run(*TWO_NODES, "--sharedmap", "sh", "-ec", script, env=site.given)
    assert done.returncode == 0, done.stderr
    orders = [order_of((site.tmp_path / str(n)).read_text()) for n in range(3)]
    assert orders == [site.teams, BARE_ORDER, BARE_ORDER]
    assert [run["reason"] for run in site.runs()] == ["placed", "record-only"]
    plain = site.run(*TWO_NODES, SRUN, "-n8", "where", env=site.given)
    assert (order_of(plain.stdout), plain.stderr) == (BARE_ORDER, "")
    assert "--sharedmap=[on|off|record]" in site.run(SRUN, "--help").stdout
    assert "takes on, off or record" in site.run(SRUN, "--sharedmap=yes", "true").stderr


def test_a_placed_step_keeps_its_input_variables_and_status_and_is_wrapped_once(site):
    step = [
        SRUN,
        "-n8",
        "sh",
        "-c",
        '[ $SLURM_PROCID != 0 ] || echo "$(cat)$ODD$SHAREDMAP_WRAPPED"; exit 7',
    ]
    env = {**site.given, "ODD": " a=b", "PYTHONPATH": site.tmp_path}
    (site.tmp_path / "argparse.py").write_text("raise SystemExit")
    done = site.run(*TWO_NODES, *step, env=env, input="text")
    assert (done.returncode, done.stdout) == (7, "text a=b\n")
    site.run(*TWO_NODES, WRAPPER, SRUN, "-n1", "true")
    assert [run["reason"] for run in site.runs()] == ["placed", "single-rank"]


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        (None, "does not work"),
        ("kill -SEGV $$", "does not work"),
        pytest.param("exec sleep 100", "takes too long", marks=pytest.mark.slow),
    ],
)
def test_the_step_runs_bare_without_a_working_wrapper(site, script, complaint):
    site.use_wrapper(script)
    done = site.run(*TWO_NODES, SRUN, "-n8", "sh", "-c", "where; exit 3", env=site.given)
    assert (done.returncode, order_of(done.stdout)) == (3, BARE_ORDER)
    [ours] = [text for text in done.stderr.splitlines() if not text.startswith("srun:")]
    assert complaint in ours


@pytest.mark.parametrize(
    "target", [pytest.param("$!", marks=pytest.mark.slow), "-$!"], ids=["srun", "its group"]
)
def test_a_signal_reaches_each_task_once(site, target):
    task = 'trap "echo got" USR1; touch up$SLURM_PROCID; until [ -e end ]; do sleep 0.05; done'
    write_script(site.tmp_path / "task", task)
    script = f"""set -m; {SRUN} -n8 ./task >out &
        until [ $(ls up* | wc -l) = 8 ]; do sleep 0.05; done 2>&-; kill -USR1 -- {target}
        until [ $(wc -l <out) -ge 8 ]; do sleep 0.05; done; sleep 0.3; touch end; wait $!"""
    done = site.run(*TWO_NODES, "bash", "-c", script, env=site.given)
    assert (done.returncode, (site.tmp_path / "out").read_text()) == (0, "got\n" * 8)
    assert site.runs()[0]["placed"]


@pytest.mark.parametrize(
    "start",
    [
        ["sbatch", "--export=NONE"],
        pytest.param(["sbatch"], marks=pytest.mark.slow),
        pytest.param(["salloc"], marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_an_unchanged_script_is_watched_then_placed_on_the_wire(site, start):
    folder = site.tmp_path
    subprocess.run(["mpicc.openmpi", "-o", folder / "halo", ROOT / "examples/halo.c"], check=True)
    (folder / "site").mkdir()
    (folder / "site.toml").write_text("version = 1\nsite_history = 'site'\n")
    # The first lines stand for the user's home, the site's settings, and the bed's network.
    variables = site.run("sh", "-c", "export -p | grep OMPI_MCA").stdout
    variables += (
        f"export XDG_CACHE_HOME={folder}/cache SHAREDMAP_SITE_SETTINGS={folder}/site.toml\n"
    )
    step = f"{SRUN} --export=ALL --mpi=pmix {folder}/halo --shuffle 1 --steps 8"
    (folder / "job").write_text(f"#!/bin/bash -l\n{variables}{step} >>log 2>&1; echo $? >status\n")
    (folder / "job").chmod(0o755)

    def crossing(*options):
        before = site.cluster.uplink_bytes()
        wait = "until [ -s status ]; do sleep 0.05; done; cat status; rm status"
        submit = [*start, *options, "-Q", "-N4", "--ntasks-per-node=2", "./job"]
        done = site.run("sh", "-c", f'"$@" && {wait}', "sh", *submit)
        assert done.stdout == "0\n", (folder / "log").read_text()
        return site.cluster.uplink_bytes() - before

    site.plugstack.write_text(site.line.replace("default=on", "default=record"))
    watched = crossing()
    assert "sharedmap" not in (folder / "log").read_text()
    assert crossing("--sharedmap") < 0.75 * watched
    if start != ["sbatch", "--export=NONE"]:
        assert crossing("--sharedmap=off") == pytest.approx(watched, rel=0.05)
    totals = json.loads(site.run(BIN / "sharedmap", "history", "--json", "--site", "site").stdout)
    [halo] = totals["applications"]
    assert (halo["application"], halo["runs"], halo["placed_runs"]) == ("halo", 2, 1)
    assert halo["node_hours"] > 0 and halo["untimed_runs"] == 0


def test_doctor_names_what_keeps_the_plugin_from_working(site):
    code = "from sharedmap_mpi.doctor import _plugin; print(*(c.found for c in _plugin()))"

    def finding():
        return site.run(BIN / "python", "-c", code).stdout

    assert f"srun loads it from {site.plugstack}:1, with default=on" in finding()
    (site.tmp_path / "sharedmap.so").write_text("of another Slurm")
    (site.tmp_path / "a.conf").write_text(
        f"optional {site.tmp_path}/sharedmap.so wrapper=/no dfault=on"
    )
    site.plugstack.write_text(f"include {site.tmp_path}/*.conf\n")
    found = finding()
    assert "srun does not load" in found and "dfault" in found and "/no: No such file" in found


@pytest.mark.parametrize(
    ("words", "env", "message"),
    [
        (["-o", "a b"], {}, "cannot name a path with a space"),
        (["-o", "out", "--slurm", "."], {}, "it holds no include/slurm/spank.h"),
        (["-o", "out"], {"PATH": ""}, "no C compiler is on PATH"),
        (
            ["-o", "out"],
            {"CC": f"{shutil.which('cc')} -no-such-flag"},
            "could not build the plugin",
        ),
    ],
)
def test_a_build_that_fails_says_why_and_writes_nothing(sharedmap, tmp_path, words, env, message):
    done = sharedmap("plugin", "build", *words, env=env)
    assert (done.stdout, done.stderr.count("\n"), os.listdir(tmp_path)) == ("", 1, [])
    assert done.returncode and message in done.stderr
