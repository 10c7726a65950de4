"""The rank helper, built to take the working directory for the root of its host."""

import functools
import subprocess
import tempfile
from pathlib import Path

from sharedmap_mpi.launchers.binding import RANK_HELPER
from sharedmap_mpi.machine.facts import read_descriptions


@functools.cache
def _built():
    folder = tempfile.TemporaryDirectory()
    sources = Path(RANK_HELPER).with_name("native").glob("*.c")
    flags = ["-Wall", "-Werror", '-DROOT="."', "-o", f"{folder.name}/helper"]
    subprocess.run(["cc", *flags, *sources], check=True)
    return folder


def rooted_helper():
    return f"{_built().name}/helper"


def word_of_helper(root, variables=()):
    """What a survey prints on a host with these files."""
    if not (cpus := root / "sys/devices/system/cpu").exists():
        (cpus / "cpu0/topology").mkdir(parents=True)
        for file in ("online", "cpu0/topology/thread_siblings_list"):
            (cpus / file).write_text("0\n")
    command = [rooted_helper(), "--host", "--", "false"]
    return subprocess.check_output(command, cwd=root, env=dict(variables), text=True).strip()


def copied_by_helper(root):
    """The layout and the address that a survey finds on a host with these files."""
    layouts, addresses = read_descriptions({"host": word_of_helper(root)})
    return layouts["host"], addresses["host"]
