"""What the shims add to a command that is left alone. Needs root, for the fake cluster.

Each command is run with and without the shims on PATH, in turns, with a site's settings file in
place. The delay is the median of the differences. The launchers are real; the ranks run `true`.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path

from tests.cluster import BIN, LAUNCHERS, running_bed

TARGET = 0.15
SETTINGS = "version = 1\nnode = '2x4'\nleave_alone = ['true']\nmax_delay = 30\n"
CASES = [
    ("openmpi4", "mpirun -np 2 true", "in `leave_alone`"),
    ("openmpi5", "mpirun -np 2 true", "in `leave_alone`"),
    ("mpich", "mpiexec -n 2 true", "in `leave_alone`"),
    ("intel", "mpiexec -n 2 true", "in `leave_alone`"),
    ("slurm", "srun -n 2 true", "in `leave_alone`"),
    ("slurm", "srun -n 2 sleep 0", "outside an allocation"),
    ("openmpi4", "mpirun -np 1 sleep 0", "one rank"),
    ("openmpi4", "mpirun --version", "no job"),
    ("openmpi4", "SHAREDMAP_DISABLE=1 mpirun -np 2 sleep 0", "switched off"),
]
CLOCK = """TIMEFORMAT=%R
for _ in $(seq {repeats}); do for front in {bare} {shims}:{bare}; do
    time PATH=$front:$PATH {command} >/dev/null 2>&1 || exit
done; done"""


def seconds(bed, folder, launcher, command, repeats):
    """The bare command's time, and what the shims add."""
    bare = LAUNCHERS.get(launcher, Path("/usr/bin/srun")).parent
    script = CLOCK.format(repeats=repeats + 1, bare=bare, shims=folder / "bin", command=command)
    variables = {"SHAREDMAP_SITE_SETTINGS": folder / "site.toml", "XDG_CACHE_HOME": folder}
    done = bed.run("bash", "-c", script, env=variables, cwd=folder)
    assert done.returncode == 0, command
    times = list(map(float, done.stderr.split()))[2:]  # the first pair compiles our modules
    delays = [shimmed - bare for bare, shimmed in zip(times[::2], times[1::2], strict=True)]
    return statistics.median(times[::2]), statistics.median(delays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time each pair once, not 9 times")
    repeats = 1 if parser.parse_args().quick else 9
    with running_bed() as bed, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bed.start_slurm()
        subprocess.run([BIN / "sharedmap", "shims", "--quiet", folder], check=True)
        (folder / "site.toml").write_text(SETTINGS)
        print(f"| launcher | command | why | bare, s | added, s (target {TARGET}) |")
        print("| --- | --- | --- | ---: | ---: |")
        for launcher, command, why in CASES:
            bare, delay = seconds(bed, folder, launcher, command, repeats)
            verdict = f"{delay:.3f}{' MISSED' * (delay > TARGET)}"
            print(f"| {launcher} | `{command}` | {why} | {bare:.3f} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
