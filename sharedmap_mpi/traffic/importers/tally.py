"""Adds up and checks the messages that an importer reads, and builds a `Profile`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files import FilePath
from ...limits import MAX_EXACT, MAX_RANKS
from ..formats.profile import Profile


class Tally:
    def __init__(self) -> None:
        self.pairs: dict[tuple[int, int], tuple[int, int]] = {}  # bytes and messages
        self.collective_bytes = 0  # for which the tool names no pairs

    def add(self, sender: int, receiver: int, volume: int, messages: int) -> None:
        volume_so_far, messages_so_far = self.pairs.get((sender, receiver), (0, 0))
        self.pairs[sender, receiver] = volume_so_far + volume, messages_so_far + messages

    def profile(self, size: int, path: FilePath, notes: list[str]) -> Profile:
        if not 0 < size <= MAX_RANKS:
            raise InputError(f"it claims {size:,} ranks; 1 to {MAX_RANKS:,} can be read.", path)
        rows = [(*pair, *sums) for pair, sums in self.pairs.items()]
        for sender, receiver, *sums in rows:
            if max(sender, receiver) >= size or max(sums) >= MAX_EXACT:
                cause = (
                    f"the run has {size:,} ranks"
                    if max(sums) < MAX_EXACT
                    else "more than can be counted"
                )
                raise InputError(
                    f"rank {sender} sends to rank {receiver}, but {cause}. "
                    "Files are missing or damaged; copy them again.",
                    path,
                )
        if self.collective_bytes:
            volume = sum(volume for volume, _ in self.pairs.values())
            share = self.collective_bytes / (self.collective_bytes + volume)
            notes += [f"collectives, with {share:.0%} of the bytes, are left out."] * (share > 0.05)
        profile = Profile.from_entries(size, *np.array(rows, np.int64).reshape(-1, 4).T)
        return replace(profile, left_out=min(self.collective_bytes, 10**18))
