"""The commands of the tutorial, as they stand on its page."""

import json
import re

from tests.cluster import BIN, ROOT


def blocks(page, language="sh"):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S
    )


def test_the_tutorial_ends_in_a_gain_that_the_links_confirm(bed, tmp_path):
    installing, describing, first, second, checking = blocks("tutorial.md")
    assert "pip install ." in installing  # tests/package installs
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def run(block):
        script = f"PATH={BIN}:$PATH\n{block}"
        before = bed.host_bytes()
        done = bed.run("bash", "-ec", script, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path})
        assert done.returncode == 0, done.stderr
        return done, bed.host_bytes() - before

    assert "rack right" in run(describing)[0].stdout
    (recorded, before), (placed, after) = run(first), run(second)
    assert re.search(r"(?m)^ +100 .*", recorded.stdout)[0] in placed.stdout  # the energies
    assert after < 0.8 * before
    assert all(1 <= len(done.stderr.splitlines()) <= 3 for done in (recorded, placed))
    assert (tmp_path / "lammps.html").exists()
    runs = json.loads(run(f"{checking.strip()} --json")[0].stdout)["runs"]
    assert [past["placed"] for past in runs] == [False, True]
    assert runs[1]["measured_bytes"] < 0.8 * runs[0]["measured_bytes"]
