"""A shim hands the job the caller's environment, and starts it whatever state we are in."""

import os
import re
import subprocess

import pytest

from sharedmap_mpi.cli.main import main
from tests.cluster import LAUNCHERS
from tests.scripts import write_script

# Not a shell script, so that it shows its environment as it got it.
SHOWS_ENVIRONMENT = """#!/usr/bin/perl
if ($ARGV[0] eq "--version") { print "mpirun (Open MPI) 4.1.6\\n"; exit }
print "@ARGV\\n", map { "$_=$ENV{$_}\\n" } sort keys %ENV;
"""
JOB = ["mpirun", "-np", "4", "hostname"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Shims in front of a stand-in, at a path that needs quoting."""
    write_script(tmp_path / "mpi/mpirun", "").write_text(SHOWS_ENVIRONMENT)
    monkeypatch.setenv("PATH", f"{tmp_path}/mpi:{os.environ['PATH']}")
    folder = tmp_path / "our $site's [shims]"
    assert main(["shims", str(folder)]) == 0
    return folder


def run(folder, command, /, shims=True, **variables):
    path = f"{folder}/bin:" * shims + f"{folder.parent}/mpi:/usr/bin:/bin"
    basics = {"PATH": path, "HOME": str(folder.parent), "SHAREDMAP_LEAVE_ALONE": "hostname"}
    done = subprocess.run(
        command, env=basics | variables, cwd=folder.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    ours = "PATH|PWD|SHLVL|_|SHAREDMAP_ACTIVE"
    return re.sub(rf"(?m)^({ours})=.*\n", "", done.stdout), done.stderr


def test_the_job_gets_the_callers_environment_which_cannot_break_us(folder):
    (folder.parent / "start-up").write_text("export SOURCED=1\n")
    for name in ("numpy", "argparse"):
        (folder.parent / f"{name}.py").write_text("raise SystemExit('the wrong module')\n")
    variables = dict.fromkeys(("name", "real", "folder", "rest", "mark", "a.b"), "theirs") | {
        "BASH_FUNC_module%%": "() { echo theirs; }",
        "BASH_ENV": str(folder.parent / "start-up"),
        "PYTHONHOME": "/another/python",
        "PYTHONPATH": str(folder.parent),
    }
    assert run(folder, JOB, **variables) == run(folder, JOB, shims=False, **variables)


@pytest.mark.parametrize("part", ["python", "package"])
def test_a_broken_installation_costs_one_line(folder, part):
    shim = folder / "bin/mpirun"
    shim.write_text(re.sub(f"(?m)^(_sharedmap_{part}=).+", r"\1/gone", shim.read_text()))
    output, errors = run(folder, JOB)
    assert (output, len(errors.splitlines())) == (run(folder, JOB, shims=False)[0], 1)
    assert run(folder, JOB, SHAREDMAP_QUIET="1")[1] == ""


def test_a_bad_settings_file_costs_one_line(folder):
    (folder / "site.toml").write_text("version = 1\ntopology = /etc/slurm/topology.conf\n")
    output, errors = run(folder, [*JOB[:-1], "true"], SHAREDMAP_SITE_SETTINGS=f"{folder}/site.toml")
    assert output.startswith("-np 4 true\n")
    assert re.fullmatch(r"sharedmap: .*site\.toml: it is not valid TOML.*\n", errors)


def test_only_flux_run_reaches_us_and_rare_launchers_get_no_needless_shim(folder):
    assert not (folder / "bin/flux").exists()
    write_script(folder.parent / "mpi/flux", 'echo "$1" "${SHAREDMAP_ACTIVE-unset}"')
    assert main(["shims", str(folder)]) == 0
    assert run(folder, [folder / "bin/flux", "batch"]) == ("batch unset\n", "")


def test_the_launchers_can_be_chosen(tmp_path):
    assert main(["shims", str(tmp_path), "--launchers", "srun,../ls"]) == 2
    assert os.listdir(tmp_path) == []
    assert main(["shims", str(tmp_path), "--launchers", "srun"]) == 0
    assert sorted(os.listdir(tmp_path / "bin"))[-1:] == ["srun"]
    assert not (tmp_path / "bin/mpirun").exists()


def test_under_lmod_a_copied_modulefile_stays_in_front_of_a_later_mpi(tmp_path):
    assert main(["shims", str(tmp_path / "shims")]) == 0
    write_script(tmp_path / "mpi/mpirun", "")
    modules = tmp_path / "modules"
    modules.mkdir()
    (modules / "mpi").write_text(f"#%Module\nprepend-path PATH {tmp_path}/mpi\n")
    (tmp_path / "shims/modulefiles/sharedmap").rename(modules / "sharedmap")
    script = "source /usr/share/lmod/lmod/init/bash; module load sharedmap mpi; type -ap mpirun"
    output, _ = run(tmp_path / "shims", ["bash", "-c", script], False, MODULEPATH=str(modules))
    assert output.split()[:2] == [f"{tmp_path}/shims/bin/mpirun", f"{tmp_path}/mpi/mpirun"]


def test_doctor_tells_of_a_hidden_shim(folder, monkeypatch, capsys):
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{folder}/bin")
    capsys.readouterr()
    assert main(["doctor", "--quiet"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith(f"{folder}/bin/mpirun is hidden by {folder.parent}/mpi/mpirun")
    assert not any(line.startswith("ok") for line in lines)


@pytest.mark.parametrize("why", ["SHAREDMAP_DISABLE=1", "SHAREDMAP_LEAVE_ALONE=printenv"])
@pytest.mark.parametrize("launcher", ["openmpi4", "openmpi5", "mpich"])
def test_a_real_launcher_gives_its_ranks_the_same_paths(bed, tmp_path, launcher, why):
    """Open MPI changes them if it is called by its whole path."""
    assert main(["shims", str(tmp_path)]) == 0
    mpi = f"{tmp_path}/venv:{LAUNCHERS[launcher].parent}:/usr/bin"
    job = ["mpiexec", "-n", 1, "printenv", "PATH", "LD_LIBRARY_PATH"]
    bare, shimmed = (
        bed.run("env", why, f"PATH={front}:{mpi}", "LD_LIBRARY_PATH=/theirs", *job).stdout
        for front in ("/front", tmp_path / "bin")
    )
    assert "/theirs" in bare
    assert shimmed == bare.replace("/front", f"{tmp_path}/bin")
