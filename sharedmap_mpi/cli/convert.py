"""`sharedmap convert`."""

from __future__ import annotations

import argparse
import os

from ..errors import InputError
from ..messages import show
from .output import add_output_options, print_json
from .traffic_options import add_traffic_options, load_job_traffic, print_note

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..traffic.model import Traffic

HELP = "write traffic as Matrix Market, METIS or CSV"
EXAMPLE = "sharedmap convert edges.csv -o app.mtx"

_ENDINGS = {
    "": "mtx",
    ".mtx": "mtx",
    ".mm": "mtx",
    ".graph": "metis",
    ".metis": "metis",
    ".csv": "csv",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traffic_options(parser, positional=True)
    parser.add_argument(
        "--to",
        choices=("mtx", "metis", "csv"),
        help="the format to write (default: by the ending of -o, else mtx)",
    )
    parser.add_argument("--np", type=int, metavar="N", help="the job's size, to pad an edge list")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..mapping.cost import exact_sum

    kind = args.to or _kind_for(args.output or "")
    traffic = load_job_traffic(args, args.np)
    if args.output is not None or not args.json:
        for note in _write(traffic, kind, "-" if args.output is None else args.output):
            print_note(note)
    entries, volume = len(traffic.weights), exact_sum(traffic.weights)
    total = f"{volume:,} {traffic.unit}" if traffic.unit else f"a total weight of {volume:,}"
    show(f"{traffic.size:,} ranks, {entries:,} entries, {total}")
    if args.json:
        print_json(
            {
                "ranks": traffic.size,
                "entries": entries,
                "volume": volume,
                "unit": traffic.unit,
                "format": kind,
                "output": args.output,
            }
        )


def _kind_for(output: str) -> str:
    ending = os.path.splitext(output.lower().removesuffix(".gz"))[1]
    if ending not in _ENDINGS:
        raise InputError(
            "cannot tell the format from this name. Give --to mtx, metis or csv.", output
        )
    return _ENDINGS[ending]


def _write(traffic: Traffic, kind: str, output: str) -> list[str]:
    import gzip
    import io

    from ..files import replacing
    from ..traffic.formats.write import WRITERS

    with replacing(output) as file:
        if not output.lower().endswith(".gz"):
            return WRITERS[kind](traffic, file)
        # With no name and no time in it, the same traffic gives the same bytes.
        packer = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
        with io.BufferedWriter(packer) as packed:
            return WRITERS[kind](traffic, packed)
