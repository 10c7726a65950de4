"""--quiet and --verbose, which every command takes."""

from __future__ import annotations

import argparse
import logging
import os

from ..messages import log
from ..settings import is_on

_LEVELS = {"verbose": logging.DEBUG, "quiet": logging.ERROR}


def add_verbosity_options(parser: argparse.ArgumentParser) -> None:
    """The last one wins. Unset, they leave alone what an outer parser has found."""
    for name, meaning in (
        ("quiet", "print nothing but the result and errors"),
        ("verbose", "also print what was found and run, how long it took, and why"),
    ):
        parser.add_argument(
            f"--{name}",
            dest="verbosity",
            action="store_const",
            const=name,
            default=argparse.SUPPRESS,
            help=meaning,
        )


def set_verbosity(args: argparse.Namespace) -> None:
    """Follow the flags, else SHAREDMAP_VERBOSE, else SHAREDMAP_QUIET."""
    ambient = (n for n in _LEVELS if is_on(os.getenv(f"SHAREDMAP_{n.upper()}", "")))
    log.setLevel(_LEVELS.get(getattr(args, "verbosity", next(ambient, "")), logging.INFO))
