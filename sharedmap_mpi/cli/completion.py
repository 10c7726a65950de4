"""`sharedmap completion`: print a shell's tab-completion script."""

from __future__ import annotations

import argparse
import re

HELP = "print the script for tab completion in a shell"
EXAMPLE = 'eval "$(sharedmap completion bash)"'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"))


def run(args: argparse.Namespace) -> None:
    import shtab

    from . import main, mpirun

    wrapper = mpirun.build_parser()
    wrapper.add_argument(
        "program", nargs=argparse.REMAINDER, metavar="COMMAND", help="the program and its files"
    )
    for parser in (main.build_parser(), wrapper):
        _mark_files(parser)
        print(shtab.complete(parser, args.shell))


def _mark_files(parser: argparse.ArgumentParser) -> None:
    import shtab

    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _mark_files(command)
        elif re.search("COMMAND|FILE|FOLDER|GRAPH|PLACEMENT", str(action.metavar)):
            vars(action)["complete"] = shtab.FILE
