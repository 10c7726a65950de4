"""Where a command's result goes: a file, standard output, or one JSON object."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Mapping


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object on standard output"
    )


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the result here, not to standard output"
    )
    add_json_option(parser)


def print_json(facts: Mapping[str, object]) -> None:
    import json

    print(json.dumps(facts))


def deliver(args: argparse.Namespace, text: str, facts: Mapping[str, object]) -> None:
    """Send `text` to `-o` or standard output; with `--json`, standard output gets `facts`."""
    from ..files import write_text

    if args.output is not None:
        write_text(args.output, text)
    if args.json:
        print_json(facts)
    elif args.output is None:
        sys.stdout.write(text)
