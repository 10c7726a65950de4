"""`sharedmap cache`."""

from __future__ import annotations

import argparse

from ..messages import counted
from .output import add_json_option, print_json

HELP = "list or clear the profiles that sharedmap-mpirun has recorded"
EXAMPLE = "sharedmap cache list\n  sharedmap cache clear"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", nargs="?", choices=("list", "clear"), default="list", help="default: list")
    add("wanted", nargs="*", metavar="KEY|NAME", help="only these entries (default: all)")
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from ..profile.cache.listing import clear, format_table, list_entries
    from ..profile.folders import cache_root

    entries = list_entries(args.wanted)
    if args.action == "clear":
        clear(entries, everything=not args.wanted)
    if args.json:
        print_json({"folder": str(cache_root()), "entries": list(map(asdict, entries))})
    elif args.action == "clear":
        print(f"Removed {counted(len(entries), 'profile')} from {cache_root()}.")
    else:
        print(format_table(entries) if entries else f"There are no profiles in {cache_root()}.")
