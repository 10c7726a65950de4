"""Time and memory of the whole `sharedmap map` command as a shuffled 3-D halo grows."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from scipy.io import mmwrite

from .instances import shuffled_grid
from .measure import print_table

CASES = [  # side of the grid, hierarchy, preset
    (16, "32:2:8:4:2", "eco"),
    (24, "32:2:6:6:6", "fast"),
    (48, "32:2:12:12:12", "fast"),
    (100, "32:2:25:25:25", "fast"),
]


def run(side: int, hierarchy: str, preset: str, folder: Path) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the cost relative to the default order."""
    mmwrite(folder / "halo.mtx", shuffled_grid((side,) * 3).to_scipy())
    # GNU time, since a child of this process would count the parent's memory as its own.
    command = ["/usr/bin/time", "-f", "%e %M", sys.executable, "-m", "sharedmap_mpi", "map"]
    command += [str(folder / "halo.mtx"), "--hierarchy", hierarchy, "--preset", preset, "--json"]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    facts = json.loads(done.stdout)
    assert sorted(facts["pe"]) == list(range(side**3))
    seconds, kilobytes = map(float, done.stderr.split()[-2:])
    return seconds, kilobytes / 1000, facts["cost"] / facts["default_cost"]


def main() -> None:
    rows, previous = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for side, hierarchy, preset in CASES:
            seconds, megabytes, cost = run(side, hierarchy, preset, Path(folder))
            now = side**3, seconds, megabytes
            growth = [f"{a / b:.1f}" for a, b in zip(now, previous.get(preset, ()), strict=False)]
            previous[preset] = now
            figures = f"{seconds:.1f}", f"{megabytes:.0f}", f"{cost:.3f}"
            rows.append([f"{side**3:,}", hierarchy, preset, *figures, " / ".join(growth)])
    header = ["ranks", "hierarchy", "preset", "s", "MB", "cost / default"]
    print_table("Scale", [*header, "growth of ranks / time / memory"], rows)


if __name__ == "__main__":
    main()
