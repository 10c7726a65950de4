"""Leaving a copy of each run, without arguments or paths, in the folder of `site_history`.

Each run has a file of its own. In a sticky folder, only its owner can change or remove that.
"""

from __future__ import annotations

import contextlib
import json
import os
import stat
from collections.abc import Callable, Mapping

from ..messages import detail
from ..settings import read_settings, strongest

# Everything else in a run is a number, or is left out.
_TEXTS = ("application", "reason", "reason_if_on", "started", "key")


def leave_summary(name: str, run: Mapping[str, object]) -> None:
    """Store the fields of a run under its name in the history, if the site has a folder."""
    kept = {
        field: value
        for field, value in run.items()
        if field in (*_TEXTS, "predicted_saving", "trials") or isinstance(value, int | float)
    }
    _in_site_folder(name, lambda path: _write(path, json.dumps(kept)))


def withdraw_summary(name: str) -> None:
    _in_site_folder(name, os.unlink)


def is_unguarded(folder: str) -> bool:
    """True if users can remove or replace each other's files in a folder."""
    mode = os.stat(folder).st_mode
    return bool(mode & (stat.S_IWGRP | stat.S_IWOTH)) and not mode & stat.S_ISVTX


def _in_site_folder(name: str, action: Callable[[str], None]) -> None:
    """Act on the run's file there. A failure is only noted, as it must not cost the job."""
    if folder := strongest(read_settings(lambda _: None)).get("site_history"):
        try:
            action(os.path.join(folder.value, f"{name}.json"))
        except OSError as error:
            detail(f"the run is not in the site's history, {folder.value}: {error.strerror}.")


def _write(path: str, text: str) -> None:
    """Unlike `write_text`, follow no link: other users can make files in this folder."""
    folder, name = os.path.split(path)
    draft = os.path.join(folder, f".{name}.{os.urandom(6).hex()}")
    try:
        with open(draft, "x") as file:
            os.fchmod(file.fileno(), 0o644)
            file.write(text)
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)
