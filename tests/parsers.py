"""The argument parser of every command, by the words that start it."""

import argparse

from sharedmap_mpi.cli import main, mpirun

_TOP = main.build_parser()
[_COMMANDS] = [a.choices for a in _TOP._actions if isinstance(a, argparse._SubParsersAction)]
PARSERS = {parser.prog: parser for parser in (_TOP, mpirun.build_parser(), *_COMMANDS.values())}
