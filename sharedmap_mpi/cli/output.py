"""Where a command's result goes: a file, standard output, or one JSON object."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Mapping, Sequence

from ..errors import InputError

_INPUTS = ("matrix", "partition", "hostfile", "hostfile_flag", "topology", "node", "placement")
_OUTPUTS = ("output", "report")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object on standard output"
    )


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the result here, not to standard output"
    )
    add_json_option(parser)


def refuse_to_overwrite(args: argparse.Namespace, more_inputs: Sequence[str] = ()) -> None:
    """Stop if an output file is also an input, or the other output."""
    given = (getattr(args, name, None) for name in _INPUTS)
    inputs = [path for value in given for path in (value if isinstance(value, list) else [value])]
    files = (path for path in (*inputs, *more_inputs) if path and os.path.isfile(path))
    seen = dict.fromkeys(map(os.path.realpath, files), "an input")
    for name in _OUTPUTS:
        if (path := getattr(args, name, None)) in (None, "-"):
            continue
        real = os.path.realpath(path)
        if real in seen and (os.path.isfile(real) or not os.path.exists(real)):
            raise InputError(f"it is also {seen[real]} of this command. Choose another name.", path)
        seen[real] = "the other output"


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
