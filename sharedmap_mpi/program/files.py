"""A look at what stands in front of a job's program: scripts and containers."""

from __future__ import annotations

import os
import re

MOST_WORDS = 100  # of a command that are looked up: a shell's * may have made thousands
_MOST_BYTES = 1 << 16
_RUNTIMES = {"apptainer", "singularity", "docker", "podman", "podman-hpc", "shifter", "enroot"}
_RUNTIMES |= {"ch-run", "sarus", "udocker", "chroot", "bwrap"}


def is_container_runtime(word: str) -> bool:
    """Behind such a program, files and libraries are not the ones that we see."""
    return os.path.basename(word) in _RUNTIMES


def script_text(word: str) -> str:
    """The start of a text file; nothing for a binary one, a pipe or a word that is no file."""
    if not os.path.isfile(word):
        return ""
    try:
        with open(word, "rb") as file:
            start = file.read(_MOST_BYTES)
    except OSError:
        return ""
    return "" if b"\0" in start else start.decode(errors="replace")


def without_comments(script: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*", "", script)
