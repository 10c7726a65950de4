"""Running a program with the recorder, and reading the records as they are."""

import tempfile
from pathlib import Path

from sharedmap_mpi.profile.recorder.library import install_library, preload_prefix
from sharedmap_mpi.profile.recorder.records import read_records


def run_recorded(user, start, *program, env=None):
    """Return the finished launcher and the folder with the records."""
    folder = Path(tempfile.mkdtemp(dir=user.folder))
    return user.run(*start, *preload_prefix(install_library(folder)), *program, env=env), folder


def recorded(user, start, *program, env=None):
    done, folder = run_recorded(user, start, *program, env=env)
    assert done.returncode == 0, done.stderr
    return read_records(folder)


def collectives_of(profile):
    """{(kind, members, root, blocking, calls, bytes, shares)}"""
    return {
        (
            *(each.kind, tuple(profile.groups[each.group].tolist())),
            *(each.root, each.blocking, each.calls, each.volume),
            None if each.shares is None else tuple(each.shares.tolist()),
        )
        for each in profile.collectives
    }
