"""`sharedmap shims`: install what places the jobs of unchanged scripts."""

from __future__ import annotations

import argparse

HELP = "write mpirun, mpiexec and srun shims, a modulefile and job templates into a folder"
EXAMPLE = "sharedmap shims ~/sharedmap"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="it is made if need be")


def run(args: argparse.Namespace) -> None:
    import shlex
    from pathlib import Path

    from ..launch.shims import write_shims

    folder = Path(args.folder).absolute()
    for path in write_shims(folder):
        print(f"wrote {path}")
    print("After loading your MPI, put the shims in front of it with one of:")
    print(f'  export PATH={shlex.quote(str(folder / "bin"))}:"$PATH"')
    print(f"  module use {shlex.quote(str(folder / 'modulefiles'))} && module load sharedmap")
