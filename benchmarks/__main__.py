"""Runs every benchmark, each in a process of its own, and goes on after one that fails.

python -m benchmarks [--quick]
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent
# The modules that are not run once and without arguments. Each entry is a list of runs.
FULL = {"mapping": [[], ["--suites", "ranks", "small", "large", "--threads", "2", "--seeds", "1"]]}


def runs(quick):
    """A benchmark is a module that can be run. `--quick` goes to those that take it."""
    for path in sorted(FOLDER.glob("[a-z]*.py")):
        source = path.read_text()
        if '__name__ == "__main__"' not in source or path.stem.endswith("_ranks"):
            continue
        if quick:
            yield [path.stem, *["--quick"] * ('"--quick"' in source)]
        else:
            yield from ([path.stem, *words] for words in FULL.get(path.stem, [[]]))


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer and smaller instances")
    failed = []
    for name, *words in runs(parser.parse_args().quick):
        print(f"\n## {' '.join([name, *words])}\n", flush=True)
        began = time.monotonic()
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *words]).returncode:
            failed.append(name)
        print(f"\n({name} took {time.monotonic() - began:.0f} s.)", flush=True)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
