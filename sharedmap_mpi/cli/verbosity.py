"""--quiet and --verbose, which every command takes."""

from __future__ import annotations

import argparse
import logging
import os

from ..messages import log

_LEVELS = {"verbose": logging.DEBUG, "quiet": logging.ERROR}
_OFF = ("", "0", "false", "no", "off")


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
    ambient = (n for n in _LEVELS if os.getenv(f"SHAREDMAP_{n.upper()}", "").lower() not in _OFF)
    log.setLevel(_LEVELS.get(getattr(args, "verbosity", next(ambient, "")), logging.INFO))
