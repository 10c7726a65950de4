"""`sharedmap config`: the compiler arguments for the C and Fortran interface."""

from __future__ import annotations

import argparse

from ..errors import InputError

HELP = "print what a compiler needs to build a C, C++ or Fortran program that reorders its ranks"
EXAMPLE = (
    "mpicc $(sharedmap config --cflags) app.c $(sharedmap config --libs)\n"
    "  mpifort $(sharedmap config --fortran) app.f90"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, meaning in (
        ("--cflags", "for compiling C and C++: where sharedmap.h is"),
        ("--libs", "for linking: the interface's source, which your compiler builds"),
        ("--fortran", "for Fortran, before your own files: the module's source, and --libs"),
        ("--cmake", "the folder for sharedmap_DIR, if find_package does not find it"),
    ):
        parser.add_argument(flag, action="store_true", help=meaning)


def run(args: argparse.Namespace) -> None:
    import shlex

    from ..c_interface import flags

    words = flags.include_flags() * args.cflags + flags.fortran_flags() * args.fortran
    words += flags.link_flags() * (args.libs and not args.fortran)
    if bool(words) == args.cmake:
        raise InputError("give --cflags, --libs or --fortran, or else --cmake alone.")
    print(flags.FOLDER if args.cmake else shlex.join(words))
