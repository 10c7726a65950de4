"""The commands of the tutorial, as they stand on its page."""

import json
import os
import re
import subprocess

import pytest

from tests.cluster import BIN, ROOT
from tests.shown import assert_shown, blocks

PAGE = ROOT / "docs/tutorial.md"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tutorial_installs_the_commands(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    script = f"{blocks(PAGE)[0]}sharedmap demo\ncommand -v sharedmap-mpirun"
    environment = {**os.environ, "HOME": str(tmp_path)}
    printed = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path / "clone", env=environment, text=True
    )
    assert printed.endswith(f"{tmp_path}/.venvs/sharedmap/bin/sharedmap-mpirun\n")


def test_the_tutorial_ends_in_a_gain_that_the_links_confirm(bed, tmp_path):
    _, describing, first, second, checking = blocks(PAGE)
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def run(block):
        script = f"PATH={BIN}:$PATH\n{block}"
        before = bed.host_bytes()
        done = bed.run("bash", "-ec", script, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path})
        assert done.returncode == 0, done.stderr
        return done, bed.host_bytes() - before

    described = run(describing)[0]
    (recorded, before), (placed, after) = run(first), run(second)
    assert re.search(r"(?m)^ +100 .*", recorded.stdout)[0] in placed.stdout  # the energies
    assert after < 0.8 * before
    printed = described.stdout, recorded.stderr, placed.stderr, run(checking)[0].stdout
    for shown, text in zip(blocks(PAGE, "text"), printed, strict=True):
        assert_shown(shown, text)
    assert (tmp_path / "lammps.html").exists()
    runs = json.loads(run(f"{checking.strip()} --json")[0].stdout)["runs"]
    assert [past["placed"] for past in runs] == [False, True]
    assert runs[1]["measured_bytes"] < 0.8 * runs[0]["measured_bytes"]
