"""`sharedmap shims`: install launcher wrappers that place the jobs of unchanged scripts."""

from __future__ import annotations

import argparse

from ..messages import shell_line

HELP = "write launcher shims, a modulefile and job templates into a folder"
EXAMPLE = "sharedmap shims ~/sharedmap"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="FOLDER", help="the folder to write into; it is created if missing"
    )
    parser.add_argument(
        "--launchers",
        metavar="LIST",
        help="default: mpirun,mpiexec,srun, and aprun, flux, ibrun and prterun if on PATH",
    )


def run(args: argparse.Namespace) -> None:
    from pathlib import Path

    from ..launch.shims import write_shims
    from ..messages import is_quiet

    folder = Path(args.folder).absolute()
    written = write_shims(folder, (args.launchers or "").replace(",", " ").split())
    if is_quiet():
        return
    for path in written:
        print(f"wrote {path}")
    print("After loading your MPI, put the shims in front of it with one of:")
    print(f'  export PATH={shell_line([str(folder / "bin")])}:"$PATH"')
    print(f"  module use {shell_line([str(folder / 'modulefiles')])} && module load sharedmap")
