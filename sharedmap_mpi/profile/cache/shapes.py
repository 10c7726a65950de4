"""Whether two runs have the same shape: traffic over its sum, and the ranks' memory and devices."""

from __future__ import annotations

from typing import NamedTuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile

ALIKE = 0.1  # of the traffic, which may shift between two runs of one shape
_FEWEST_TO_TELL = 8  # ranks, below which a halo fills the matrix too


class Difference(NamedTuple):
    """How far two runs are apart."""

    amount: float  # they have the same shape up to `ALIKE`
    subject: str  # what differs most
    # A step count may shift the weight from the set-up to the loop, but it makes no new pairs.
    only_in_weights: bool = False


def difference(new: Profile, old: Profile) -> Difference:
    shifted, on_new_pairs = new.run.shift_from(old.run)
    return Difference(shifted, "traffic", on_new_pairs <= ALIKE)


def may_be_chance(profile: Profile) -> bool:
    """True if the matrix is full and uneven, as when a program picks partners at random."""
    volumes = profile.volumes[profile.sources != profile.targets].astype(float)
    volumes.sort()
    pairs = profile.size * (profile.size - 1)
    lightest_quarter = volumes[: max(0, len(volumes) - 3 * pairs // 4)]
    if profile.size < _FEWEST_TO_TELL or lightest_quarter.sum() <= 0.03 * volumes.sum():
        return False
    return bool(volumes.sum() > profile.run.as_recorded.volumes[0] / 2)


def says_less(one: Profile, other: Profile) -> bool:
    """True if `one` was stopped so early that it may not have got past its set-up."""
    if not (one.partial and one.measures and other.measures):
        return False
    return one.measures.seconds < other.measures.seconds / 2
