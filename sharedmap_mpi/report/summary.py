"""A placement in a few lines of text, and as the facts of `--json`."""

from __future__ import annotations

from dataclasses import asdict

from ..machine.model import Machine, group_counts
from ..mapping.loads import total_volume
from ..mapping.placement import Placement
from ..mapping.time_model import Links
from ..messages import show
from ..traffic.collectives.traffic import RecordedTraffic
from ..verdict.scenarios import uncertainty_reason, wire_crossings
from .amounts import fullest_hosts, has_uneven_memory, lost_gain_remark
from .timing import busiest_link, limit_clause, run_clause, share_range, timing_of
from .wording import change, change_formatter, counted, noun, percent, plural, sentence, verdict_on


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
    machine, timing = placement.machine, timing_of(placement)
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
        "unsure": uncertainty_reason(placement),
        "communication_saved": timing and [max(share, -1e9) for share in timing.communication],
        "run_saved": timing and timing.run and [timing.run.low, timing.run.high],
    }


def print_summary(placement: Placement, *, searched: bool = True) -> None:
    """Tell the user, on standard error, what was found and what changes."""
    show("\n".join(summary_lines(placement, searched=searched)))


def summary_lines(placement: Placement, *, searched: bool = True) -> list[str]:
    machine, traffic = placement.machine, placement.traffic
    shared = traffic.size > machine.size
    placed = counted(traffic.size, "task" if shared and not machine.hosts else "rank")
    lines = [f"{placed} on {_describe(machine)}"]
    lines += [f"  {note}" for note in machine.notes]
    lines += [f"  warning: {warning}" for warning in (*machine.warnings, *placement.warnings)]
    lines += ["", *_table(placement), ""]
    busy = len(set(machine.host_of[placement.pe].tolist())) if machine.hosts else 0
    if 0 < busy < len(machine.hosts) <= traffic.size:
        even = -(-traffic.size // len(machine.hosts))
        lines.append(
            f"The ranks fill only {busy:,} of the {counted(len(machine.hosts), 'node')}. "
            f"--ranks-per-host {even} would spread them."
        )
    if shared:
        lines.append(f"The fullest core holds {placement.imbalance:.1%} more than the average.")
    remarks = filter(None, [_memory_remark(placement), lost_gain_remark(placement)])
    lines += map(sentence, remarks)
    if link := busiest_link(placement):
        lines.append(f"The busiest link is {link}.")
    headline = verdict_on(placement, searched=searched).headline
    if limit := limit_clause(placement):
        return [headline, sentence(limit), "", *lines]
    return [*lines, headline]


def brief_summary(
    placement: Placement, *, volumes: bool = True, unit: str | None = None
) -> tuple[str, list[str]]:
    """A line for a batch log on what the job gains, and remarks for context."""
    timing, limit = timing_of(placement), limit_clause(placement)
    memory = has_uneven_memory(placement) and _memory_remark(placement)
    remarks = list(filter(None, [memory or None, lost_gain_remark(placement)]))
    traffic = traffic_clause(placement, volumes=volumes, unit=unit)
    if timing and not uncertainty_reason(placement, wire=True):
        if timing.run:
            return f"it {run_clause(timing.run)}; {limit}", [traffic, *remarks]
        remarks.insert(0, _link_clause(*timing.communication))
    return traffic, [*filter(None, [limit]), *remarks]


def _link_clause(low: float, high: float) -> str:
    if low < -0.01:
        return "the busiest link may take longer than before"
    return f"the busiest link takes {share_range(max(low, 0), max(high, 0))} less time"


def traffic_clause(placement: Placement, *, volumes: bool = True, unit: str | None = None) -> str:
    """Say how the traffic on the network changes, with headers. Without `volumes`, in shares.

    `unit` names what is counted, if the traffic itself does not.
    """
    traffic = placement.traffic
    subject = unit or traffic.unit or "bytes"
    subject, ending = ("traffic", "s") if subject == "bytes" else (subject, "")

    def shift(before: float, after: float) -> str:
        trend, words = change(before, after)
        old, new = (format_volume(value, traffic.unit) for value in (before, after))
        if trend == "same":
            return f"stay{ending} {f'at {new}' if volumes else 'the same'}"
        verb = f"{'fall' if trend == 'better' else 'rise'}{ending}"
        if volumes:
            return f"{verb} from {old} to {new} ({words})"
        return f"{verb} by {percent(abs(after - before) / before)}" if before else verb

    if reason := uncertainty_reason(placement, wire=True):
        return f"unsure of the gain, since {reason}"
    crossings = wire_crossings(placement)
    nodes = next((i for i, crossing in enumerate(crossings) if crossing.level == "node"), None)
    network = crossings[nodes:]
    if nodes and all(change(c.before, c.after)[0] == "same" for c in network):
        network = crossings[nodes - 1 :]  # the gain is inside the hosts
    shown = [f"between {plural(c.level)} {shift(c.before, c.after)}" for c in network]
    if not shown:
        return "no traffic leaves a processor"
    total = format_volume(total_volume(traffic, wire=True), traffic.unit)
    return f"{subject} {', and '.join(shown)}{f', of {total} in all' * volumes}"


def _memory_remark(placement: Placement) -> str | None:
    if not (fullest := fullest_hosts(placement)):
        return None
    before, after = (format_volume(host.value, "bytes") for host in fullest)
    earlier = "as before" if before == after else f"against {before} on {fullest[0].host} before"
    return f"the fullest host, {fullest[1].host}, needs {after} of memory, {earlier}"


def _describe(machine: Machine) -> str:
    tiers = [
        counted(count, level.name)
        for level, count in zip(machine.levels, group_counts(machine), strict=True)
        if count > 1 or level.name == "node"
    ]
    return ", ".join([*reversed(tiers), counted(machine.size, "slot" if machine.hosts else "core")])


def _table(placement: Placement) -> list[str]:
    machine, unit = placement.machine, placement.traffic.unit
    kind = "messages" if unit == "messages" else "traffic"
    rows = [
        (f"{kind} between {plural(crossing.level)}", crossing.before, crossing.after, unit)
        for crossing in reversed(placement.crossings)
    ]
    if isinstance(traffic := placement.traffic, RecordedTraffic):
        rows.insert(0, (f"all {kind} counted", total_volume(traffic), total_volume(traffic), unit))
    if machine.hosts and (links := Links.of(machine)):
        pes = placement.default_pe, placement.pe
        peaks = (links.loads(traffic, pe, wire=False).volumes.max(axis=1) for pe in pes)
        for row, (before, after) in reversed([*enumerate(zip(*peaks, strict=True))]):
            group = noun(machine.levels[links.level(row)].name)
            rows.append((f"busiest {group}'s {'uplink' if row else 'card'}", before, after, unit))
    rows.append((f"cost ({kind} x distance)", placement.default_cost, placement.cost, None))
    badge = change_formatter(placement)
    width = max(len(row[0]) for row in rows)
    return [f"  {'':{width}}  {'default':>9}  {'placed':>9}"] + [
        f"  {name:{width}}  {format_volume(before, unit):>9}  {format_volume(after, unit):>9}"
        f"  {badge(before, after)[1]}".rstrip()
        for name, before, after, unit in rows
    ]
