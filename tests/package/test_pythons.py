"""Installing as users do, outside the checkout, on the oldest and newest Python that we claim."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.cluster import LAUNCHERS, ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(1800),
    pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba, for the Pythons"),
]

PROJECT = (ROOT / "pyproject.toml").read_text()
OLDEST, *_, NEWEST = re.findall(r"Python :: (3\.\d+)", PROJECT)
DEPENDENCIES = re.search(r"^dependencies = \[$(.*?)^\]", PROJECT, re.M | re.S)[1]
LOWEST_VERSIONS = [line.replace(">=", "==", 1) for line in re.findall('"(.*)"', DEPENDENCIES)]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=[OLDEST, NEWEST])
def version(request):
    run(ROOT / "scripts/wheel", request.param)
    return request.param


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_job_is_recorded_and_then_placed(version, source, bed, tmp_path):
    home = tmp_path / "home"
    run(ROOT / "build/tools" / version / "bin/python", "-m", "venv", home)
    no_compiler = tmp_path / "no-compiler"
    no_compiler.mkdir()
    for name in ("gcc", "clang", "cc", "mpicc"):
        (no_compiler / name).symlink_to("/bin/false")
    if source == "wheel":
        tag = f"cp{version.replace('.', '')}"
        wanted = [max(ROOT.glob(f"dist/*-{tag}-*manylinux_2_17*.whl"), key=os.path.getmtime)]
        wanted += ["--only-binary", ":all:", *LOWEST_VERSIONS * (version == OLDEST)]
    else:
        wanted = [f"git+file://{ROOT}"]
    run(home / "bin/pip", "install", "--quiet", *wanted, cwd=tmp_path)

    run("mpicc.openmpi", "-o", tmp_path / "halo", ROOT / "examples/halo.c")
    hosts = ["-np", 16, "--map-by", "ppr:4:node", "--hostfile", bed.hostfile]
    job = [LAUNCHERS["openmpi4"], *hosts, "./halo", "--shuffle", 1]
    env = {"XDG_CACHE_HOME": tmp_path / "cache", "PATH": f"{no_compiler}:{bed.folder}/bin:/usr/bin"}
    crossed = []
    for _ in range(2):
        before = bed.uplink_bytes()
        done = bed.run(home / "bin/sharedmap-mpirun", "--strict", *job, cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        crossed.append(bed.uplink_bytes() - before)
    assert crossed[1] < 0.7 * crossed[0]

    for command in ("demo --report demo.html", "map --grid 4x4 --hierarchy 4:4 --plain"):
        facts = json.loads(run(home / "bin/sharedmap", *command.split(), "--json", cwd=tmp_path))
        assert facts["cost"] < facts["default_cost"]
    (tmp_path / "site.toml").write_text("version = 1\nnode = '1x2'\n")
    settings = {**os.environ, "SHAREDMAP_SITE_SETTINGS": "site.toml"}
    facts = json.loads(run(home / "bin/sharedmap", "doctor", "--json", cwd=tmp_path, env=settings))
    assert facts["installed_in"].startswith(str(home))
    assert [setting["value"] for setting in facts["settings"]] == ["1x2"]
    for shell in ("bash", "zsh", "fish"):
        assert "rankfile" in run(home / "bin/sharedmap", "completion", shell, cwd=tmp_path)
