"""Whether two runs have the same shape: traffic over its sum, and the ranks' memory and devices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile
    from ...traffic.recorded import Measures, RankUsage

ALIKE = 0.1  # of the traffic, which may shift between two runs of one shape
FEWEST_TO_TELL = 8  # ranks, below which a halo fills the matrix, and most shapes are alike
_SMALL_RANK = 400 << 20  # bytes; MPI's own buffers vary by a tenth of this with the placement


class Difference(NamedTuple):
    """How far two runs are apart."""

    amount: float  # they have the same shape up to `ALIKE`
    subject: str  # what differs most
    # A step count may shift the weight from the set-up to the loop, but it makes no new pairs.
    only_in_weights: bool = False


def difference(new: Profile, old: Profile) -> Difference:
    shifted, on_new_pairs = new.run.shift_from(old.run)
    gaps = [Difference(shifted, "traffic", on_new_pairs <= ALIKE)]
    now, then = new.measures, old.measures
    if now and then and now.usage and then.usage:
        gaps.append(Difference(_memory_shift(now.usage, then.usage), "use of memory"))
        gaps.append(Difference(float(not _picks_alike(now, then)), "choice of GPUs or CPUs"))
    return max(gaps)


def _memory_shift(new: RankUsage, old: RankUsage) -> float:
    """The largest change in what a rank holds beyond the smallest, as a share of the largest.

    Memory that all ranks hold alike fills a host the same in any order.
    """
    change = (new.memory - new.memory.min()) - (old.memory - old.memory.min())
    return float(abs(change).max() / max(new.memory.max(), old.memory.max(), _SMALL_RANK))


def _picks_alike(new: Measures, old: Measures) -> bool:
    """True if the ranks picked their own devices by one rule, of their world or local rank.

    Only who picked the same counts, since the devices' numbers depend on the allocation.
    """
    for now, then in zip(_picks(new), _picks(old), strict=True):
        if _numbered(now) != _numbered(then):
            fewer, more = sorted((_by_local_rank(now, new), _by_local_rank(then, old)), key=len)
            if not (fewer and fewer <= more):
                return False
    return True


def _picks(run: Measures) -> list[Sequence[str]]:
    """Each rank's GPUs, and its CPUs. Either is empty if all ranks kept the launcher's."""
    used = run.usage
    assert used
    pairs = (used.gpus, used.slot_gpus), (used.cpus, used.slot_cpus)
    return [() if own == given else own for own, given in pairs]


def _by_local_rank(picks: Sequence[str], run: Measures) -> set[tuple[int, int]]:
    hosts = defaultdict(list)
    for host, pick in zip(
        () if run.host_of_rank is None else run.host_of_rank, picks, strict=False
    ):
        hosts[host].append(pick)
    return {pair for on_host in hosts.values() for pair in enumerate(_numbered(on_host))}


def _numbered(values: Iterable[str]) -> list[int]:
    numbers: dict[str, int] = {}
    return [numbers.setdefault(value, len(numbers)) for value in values]


def may_be_chance(profile: Profile) -> bool:
    """True if the matrix is full and uneven, as when a program picks partners at random."""
    volumes = profile.volumes[profile.sources != profile.targets].astype(float)
    volumes.sort()
    pairs = profile.size * (profile.size - 1)
    lightest_quarter = volumes[: max(0, len(volumes) - 3 * pairs // 4)]
    if profile.size < FEWEST_TO_TELL or lightest_quarter.sum() <= 0.03 * volumes.sum():
        return False
    return bool(volumes.sum() > profile.run.as_recorded.volumes[0] / 2)


def says_less(one: Profile, other: Profile) -> bool:
    """True if `one` was stopped so early that it may not have got past its set-up."""
    if not (one.partial and one.measures and other.measures):
        return False
    return one.measures.seconds < other.measures.seconds / 2
