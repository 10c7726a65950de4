"""A placement in a few lines of text, and as the facts of `--json`."""

from __future__ import annotations

import sys
from dataclasses import asdict

from ..machine.model import Machine, group_counts
from ..mapping.placement import Placement
from .wording import change, counted, judge, plural


def format_volume(value: float, unit: str | None = None) -> str:
    """Three digits and a prefix: `1.25 GB` of bytes, `1.25 G` of a weight of unknown unit."""
    suffix = "B" if unit == "bytes" else ""
    if value < (1000 if suffix else 100_000):
        digits = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{digits} {suffix}".rstrip()
    for power, prefix in enumerate("kMGTPE", 1):
        if value < 999.5 * 1000**power:
            return f"{value / 1000**power:.3g} {prefix}{suffix}"
    return f"{value:.3g} {suffix}".rstrip()


def facts(placement: Placement) -> dict[str, object]:
    """What every command that has a placement prints with `--json`."""
    machine = placement.machine
    return {
        "cost": placement.cost,
        "default_cost": placement.default_cost,
        "seconds": placement.seconds,
        "ranks": placement.traffic.size,
        "pes": machine.size,
        "moved": placement.moved,
        "imbalance": placement.imbalance,
        "crossings": [asdict(crossing) for crossing in placement.crossings],
        "warnings": [*machine.warnings, *placement.warnings],
    }


def print_summary(placement: Placement, *, searched: bool = True) -> None:
    """Tell the user, on standard error, what was found and what changes."""
    machine, traffic = placement.machine, placement.traffic
    shared = traffic.size > machine.size
    guests = counted(traffic.size, "task" if shared and not machine.hosts else "rank")
    lines = [f"{guests} on {_describe(machine)}"]
    lines += [f"  {note}" for note in machine.notes]
    lines += [f"  warning: {warning}" for warning in (*machine.warnings, *placement.warnings)]
    lines += ["", *_table(placement), ""]
    if 0 < (busy := _busy_hosts(placement)) < len(machine.hosts) <= traffic.size:
        even = -(-traffic.size // len(machine.hosts))
        lines.append(
            f"The ranks fill only {busy:,} of the {counted(len(machine.hosts), 'node')}. "
            f"--ranks-per-host {even} would spread them."
        )
    if shared:
        lines.append(f"The fullest core holds {placement.imbalance:.1%} more than the average.")
    print("\n".join([*lines, judge(placement, searched=searched).headline]), file=sys.stderr)


def _busy_hosts(placement: Placement) -> int:
    machine = placement.machine
    return len(set(machine.host_of[placement.pe].tolist())) if machine.hosts else 0


def _describe(machine: Machine) -> str:
    tiers = [
        counted(count, level.name)
        for level, count in zip(machine.levels, group_counts(machine), strict=True)
        if count > 1 or level.name == "node"
    ]
    return ", ".join([*reversed(tiers), counted(machine.size, "slot" if machine.hosts else "core")])


def _table(placement: Placement) -> list[str]:
    unit = placement.traffic.unit
    kind = "messages" if unit == "messages" else "traffic"
    rows = [
        (f"{kind} between {plural(crossing.level)}", crossing.before, crossing.after, unit)
        for crossing in reversed(placement.crossings)
    ]
    rows.append((f"cost ({kind} x distance)", placement.default_cost, placement.cost, None))
    width = max(len(row[0]) for row in rows)
    return [f"  {'':{width}}  {'default':>9}  {'placed':>9}"] + [
        f"  {name:{width}}  {format_volume(before, unit):>9}  {format_volume(after, unit):>9}"
        f"  {change(before, after)[1]}".rstrip()
        for name, before, after, unit in rows
    ]
