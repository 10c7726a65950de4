"""`sharedmap plugin build`: the SPANK plugin, through which all srun steps pass."""

from __future__ import annotations

import argparse

HELP = "compile the plugin for Slurm, and print its line for plugstack.conf"
EXAMPLE = "sharedmap plugin build -o /opt/sharedmap/slurm --default record"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("build",))
    add("-o", "--output", dest="folder", metavar="DIR", required=True, help="made if need be")
    add(
        "--default",
        choices=("on", "off", "record"),
        default="on",
        help="what steps without --sharedmap get; record never moves a rank (default: on)",
    )
    add("--slurm", metavar="PREFIX", help="where Slurm is installed (default: around srun)")


def run(args: argparse.Namespace) -> None:
    import os
    from pathlib import Path

    from ..launch.plugin.build import build_plugin
    from ..messages import say

    print(build_plugin(Path(os.path.abspath(args.folder)), args.default, args.slurm))
    say("add this line to plugstack.conf, beside slurm.conf. Then run `sharedmap doctor`.")
