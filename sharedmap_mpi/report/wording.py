"""The sentences and figures of pages and summaries."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from .. import messages
from ..mapping.placement import Crossing, Placement
from ..verdict.scenarios import uncertainty_reason
from .timing import Timing, limit_clause, run_clause, share_range, timing_of

_SMALL_GAIN = 0.01
_NOUNS = {"NUMA": "NUMA domain", "L3": "L3 cache", "nvlink": "NVLink domain"}


@dataclass(frozen=True)
class Verdict:
    trend: str  # "better", "same" or "worse"
    headline: str
    detail: str


def verdict_on(placement: Placement, *, searched: bool) -> Verdict:
    """Summarise a placement's gain. "Nothing to gain" is said only after a search."""
    before, after = placement.default_cost, placement.cost
    if not placement.moved and not searched:
        return Verdict("same", "This placement is the default order.", "It moves no rank.")
    if not placement.moved:
        why = "The search found no placement that is clearly better"
        why = why if before else "It costs nothing"
        detail = f"{why}, so the job can run as it does now."
        return Verdict("same", "Nothing to gain: keep the default order.", detail)

    detail = _describe_crossings(placement)
    if (timing := timing_of(placement)) and (verdict := _in_time(placement, timing, detail)):
        return verdict
    if after == before:
        return Verdict("same", "This placement costs the same as the default order.", detail)
    if after > before:
        more = f"{percent((after - before) / before)} more" if before else "more"
        return Verdict("worse", f"This placement costs {more} than the default order.", detail)
    gain = (before - after) / before
    if reason := uncertainty_reason(placement):
        return Verdict("same", f"Unsure of any gain: {reason}.", f"As far as is known: {detail}")
    if gain < _SMALL_GAIN:
        headline = f"Little to gain: the communication cost falls by {percent(gain)}."
        return Verdict("same", headline, detail)
    headline = f"This placement cuts the communication cost by {percent(gain)}."
    return Verdict("better", headline, detail)


def _in_time(placement: Placement, timing: Timing, detail: str) -> Verdict | None:
    """Return the verdict of the time model, or None if only the cost can be told."""
    low, high = timing.communication
    if low < -_SMALL_GAIN and placement.cost <= placement.default_cost:
        longer = f"up to {percent(-low)} longer" if low > -math.inf else "longer"
        return Verdict("worse", f"With this placement the busiest link takes {longer}.", detail)
    if placement.cost > placement.default_cost or uncertainty_reason(placement, wire=True):
        return None
    if high < _SMALL_GAIN:
        return Verdict(
            "same", "Little to gain: the busiest link carries as much as before.", detail
        )
    if timing.run:
        trend = "better" if timing.run.high >= _SMALL_GAIN else "same"
        detail = f"{sentence(limit_clause(placement) or '')} {detail}"
        return Verdict(trend, f"This placement {run_clause(timing.run)}.", detail)
    gain = share_range(max(low, 0), high)
    return Verdict("better", f"This placement cuts the busiest link's time by {gain}.", detail)


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def _describe_crossings(placement: Placement) -> str:
    crossings = placement.crossings
    names = [crossing.level for crossing in crossings]
    first = names.index("node") if "node" in names else 0
    clauses = [_describe(crossing) for crossing in crossings[first : first + 3]]
    if not clauses:
        return ""
    return f"Compared with the default order, {messages.joined(clauses)}."


def _describe(crossing: Crossing) -> str:
    before, after = crossing.before, crossing.after
    if after == before:
        verb = "stays the same"
    elif not after:
        verb = "stops"
    elif not before:
        verb = "appears"
    else:
        share = percent(abs(after - before) / before)
        verb = f"rises by {share}" if after > before else f"falls by {share}"
    return f"traffic between {plural(crossing.level)} {verb}"


def percent(share: float) -> str:
    """Format a share as a percentage that is never rounded to 0% or 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:,.0%}"


def change(before: float, after: float) -> tuple[str, str]:
    """Return "better", "same" or "worse", and the change in words."""
    if abs(after - before) <= before / 1000:
        return "same", "no change" if after == before else "about the same"
    if not before:
        return "worse", "new"
    share = percent(abs(after - before) / before)
    return ("worse", f"{share} more") if after > before else ("better", f"{share} less")


def change_formatter(placement: Placement) -> Callable[[float, float], tuple[str, str]]:
    """Return `change`, or a function that says "unsure" if the placement's gain is in doubt."""
    return (lambda before, after: ("same", "unsure")) if uncertainty_reason(placement) else change


def noun(name: str) -> str:
    """What to call one group of the level `name`."""
    return _NOUNS.get(name, name if name[-1].isalpha() else f"{name} group")


def counted(count: int, name: str) -> str:
    return messages.counted(count, noun(name))


def plural(name: str) -> str:
    return counted(2, name).removeprefix("2 ")


def clip(text: str, length: int = 100) -> str:
    """Shorten users' text to `length`, to limit the page's size."""
    return text if len(text) <= length else text[: length - 1] + "…"
