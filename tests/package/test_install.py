"""From the checkout to an sdist, to a wheel, to a fresh environment, to a placed job."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.cluster import LAUNCHERS, ROOT

pytestmark = pytest.mark.timeout(900)  # the first test compiles the kernel

BUILT = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__", "*.so", "*.cpp")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("build") / "source"
    shutil.copytree(ROOT, source, symlinks=True, ignore=BUILT)
    # Without further flags, the wheel is built from the sdist.
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next((source / "dist").glob("*.whl"))


def dependencies(distribution, machine):
    """All that pip would install with it on that kind of processor."""
    for requirement in map(Requirement, distribution.requires or ()):
        marker = requirement.marker
        if not marker or marker.evaluate({"extra": "", "platform_machine": machine}):
            needed = metadata.distribution(requirement.name)
            yield needed
            yield from dependencies(needed, machine)


def install(wheel, home, machine):
    """The commands of an environment that has the wheel and only what it declares."""
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
    run(*pip, "install", "--no-index", "--no-deps", "--no-compile", wheel, cwd=home)

    # Links to our own copies stand in for downloads.
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    for needed in dependencies(next(metadata.distributions(path=[str(packages)])), machine):
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(needed.locate_file(top))
    return home / "bin"


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("environment"), "aarch64")


def test_the_wheel_has_every_file_of_the_package_but_the_kernel_sources(wheel):
    tree = os.walk(ROOT / "sharedmap_mpi", followlinks=True)
    files = {Path(folder, name).relative_to(ROOT) for folder, _, names in tree for name in names}
    wanted = {file for file in files if file.suffix not in (".pyc", ".so", ".cpp", ".hpp", ".pyx")}
    wanted -= {file.with_suffix(".c") for file in files if file.suffix == ".pyx"}
    wanted -= {file for file in files if file.match("launch/native/*") or file.name[0] == "."}
    wanted.remove(Path("sharedmap_mpi/launch/sharedmap-mpirun"))  # it goes into bin/
    with zipfile.ZipFile(wheel) as archive:
        shipped = {Path(name) for name in archive.namelist() if name.startswith("sharedmap_mpi/")}
    assert {file for file in shipped if file.suffix != ".so"} == wanted


def test_the_main_job_and_the_report_need_no_mpi_compiler_or_home(installed, tmp_path):
    job = ["--host", "a:4,b:4", "--node", "1x4", "--grid", "2x4", "--json"]
    bare = {"cwd": tmp_path, "env": {"PATH": str(installed), "HOME": "/dev/null"}}
    for command, file in (("rankfile", "app.rankfile"), ("report", "report.html")):
        facts = json.loads(run("sharedmap", command, *job, "-o", file, **bare))
        assert (facts["default_cost"], facts["cost"]) == (812, 416)
    assert (tmp_path / "app.rankfile").read_text().count("slot=") == 8
    assert "time by 50%" in (tmp_path / "report.html").read_text()


def test_the_recorder_and_the_rank_helper_need_no_compiler(installed, tmp_path):
    bare = {"cwd": tmp_path, "env": {"PATH": str(installed), "HOME": str(tmp_path)}}
    checks = json.loads(run("sharedmap", "doctor", "--json", **bare))["checks"]
    fixes = {check["subject"]: check["fix"] for check in checks}
    assert (fixes["recorder"], fixes["rank helper"]) == (None, None)


def test_the_plugin_builds_and_its_script_finds_the_installation(installed, tmp_path):
    line = run(installed / "sharedmap", "plugin", "build", "-o", "slurm", cwd=tmp_path)
    _, library, wrapper, _ = line.split()
    assert b"slurm_spank_init_post_opt" in Path(library).read_bytes()
    answer = run(wrapper.removeprefix("wrapper="), "--check", cwd="/", env={"PYTHONHOME": "/none"})
    assert answer == run(installed / "sharedmap", "--version")


def test_the_papers_algorithm_needs_no_kahip(installed, tmp_path):
    look = "import importlib.util; print(importlib.util.find_spec('kahip'))"
    assert run(installed / "python", "-c", look, cwd=tmp_path) == "None\n"
    job = ["--grid", "2x4", "--hierarchy", "4:2", "--plain", "--threads", "1", "--json"]
    assert json.loads(run(installed / "sharedmap", "map", *job, cwd=tmp_path))["cost"] == 56


def test_ppc64le_needs_no_partitioner_and_no_mpi4py(wheel, tmp_path):
    commands = install(wheel, tmp_path / "environment", "ppc64le")
    for lacking in ("kahip", "mtkahypar", "mpi4py"):
        assert not list(commands.parent.glob(f"lib/*/site-packages/{lacking}*"))
    job = [commands / "sharedmap", "map", "--grid", "2x4", "--hierarchy", "4:2", "--json"]
    assert json.loads(run(*job, cwd=tmp_path))["cost"] == 56
    plain = subprocess.run([*job, "--plain"], capture_output=True, text=True, cwd=tmp_path)
    assert (plain.returncode, "pip install mtkahypar" in plain.stderr) == (1, True)


def test_the_profiler_and_the_wrapper(installed, bed, tmp_path):
    def on_the_cluster(*command):
        done = bed.run(*command, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path / "cache"})
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("mpicc.openmpi", "-o", tmp_path / "halo", ROOT / "examples/halo.c")
    (tmp_path / "hosts").write_text("n0 slots=4\nn1 slots=4\n")
    launch = [LAUNCHERS["openmpi4"], "-np", 8, "--hostfile", "hosts"]
    halo = ["./halo", "--shuffle", 1, "--steps", 1]
    on_the_cluster(installed / "sharedmap", "profile", "-o", "app.mtx", "--", *launch, *halo)

    wrapper = [installed / "sharedmap-mpirun", "--strict", "--matrix", "app.mtx"]
    places = [line.split() for line in on_the_cluster(*wrapper, *launch, "where").splitlines()]
    (tmp_path / "seen").write_text("".join(f"rank {r}={host} slot=0\n" for r, host, _ in places))
    evaluate = [installed / "sharedmap", "evaluate", "app.mtx", "seen", "--hostfile", "hosts"]
    facts = json.loads(run(*evaluate, "--node", "1x4", "--json", cwd=tmp_path))
    [nodes] = [crossing for crossing in facts["crossings"] if crossing["level"] == "node"]
    assert 0 < nodes["after"] < nodes["before"]
