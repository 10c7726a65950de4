"""Adding profiles together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..errors import InputError
from ..files import read_bytes
from ..limits import MAX_UNPACKED_BYTES
from ..traffic.formats.profile import Profile, parse_profile


def add_profiles(paths: Sequence[str]) -> Profile:
    """The sum of several runs with the same number of ranks. It is partial if one of them is."""
    parts = [parse_profile(read_bytes(path, limit=MAX_UNPACKED_BYTES), path) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if part.size != parts[0].size:
            raise InputError(
                f"it has {part.size} ranks, but {paths[0]} has {parts[0].size}. "
                "Add profiles with the same number of ranks.",
                path,
            )
    columns = [(part.sources, part.targets, part.volumes, part.messages) for part in parts]
    firsts = accumulate((len(part.groups) for part in parts), initial=0)
    collectives = [
        replace(collective, group=first + collective.group)
        for first, part in zip(firsts, parts, strict=False)
        for collective in part.collectives
    ]
    libraries = dict.fromkeys(part.library for part in parts if part.collectives)
    return replace(
        Profile.from_entries(parts[0].size, *np.concatenate(columns, axis=1)),
        program=" + ".join(dict.fromkeys(part.program for part in parts)),
        partial="; ".join(dict.fromkeys(part.partial for part in parts if part.partial)),
        left_out=sum(part.left_out for part in parts),
        groups=tuple(group for part in parts for group in part.groups),
        collectives=tuple(collectives),
        library=next(iter(libraries)) if len(libraries) == 1 else "",
        tuning=tuple(dict.fromkeys(setting for part in parts for setting in part.tuning)),
    )
