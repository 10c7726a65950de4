"""What a new order of the hosts changes, in words and as the facts of `order --json`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..mapping.placement import Placement
from ..verdict.scenarios import uncertainty_reason
from .summary import format_volume
from .wording import plural


def order_facts(names: Sequence[str], ordered: Placement, by_name: Placement) -> dict[str, object]:
    """The output of `order --json`. `by_name` has the hosts sorted by their switches' names."""
    return {
        "hosts": list(names),
        "cost": ordered.cost,
        "given_cost": ordered.default_cost,
        "sorted_cost": by_name.cost,
        "crossings": [
            dict(zip(("level", "given", "sorted", "ordered"), row, strict=True))
            for row in _crossings(ordered, by_name)
        ],
        "notes": list(ordered.machine.notes),
        "warnings": list(ordered.machine.warnings),
    }


def order_summary(ordered: Placement, by_name: Placement, *, ring: bool) -> str:
    if reason := uncertainty_reason(ordered):
        return f"The gain is not known: {reason}."
    lines = []
    for level, *volumes in _crossings(ordered, by_name):
        given, by_switch, now = (format_volume(value, ordered.traffic.unit) for value in volumes)
        if ring:
            lines.append(f"Ring links between {plural(level)}: {now}, against {given} before.")
        else:
            lines.append(
                f"Traffic between {plural(level)}: {now}, against {given} before, "
                f"and {by_switch} with the hosts sorted by switch."
            )
    return "\n".join(lines) or "All hosts are equally far apart, so there is nothing to gain."


def _crossings(ordered: Placement, by_name: Placement) -> Iterator[tuple[str, float, float, float]]:
    for crossing, other in zip(ordered.crossings, by_name.crossings, strict=True):
        if crossing.level not in ("processor", "node"):
            yield crossing.level, crossing.before, other.after, crossing.after
