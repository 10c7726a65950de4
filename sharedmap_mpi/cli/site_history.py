"""`sharedmap history --site`: many users' runs, added up as text, JSON or a page."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from ..errors import InputError
from ..files import write_text
from ..messages import counted, printable, say
from ..profile.site.read import read_runs
from ..profile.site.totals import SiteTotals, Totals, add_up
from ..profile.site_summary import is_unguarded
from ..settings import read_settings, strongest
from .output import print_json

_MOST_APPLICATIONS, _MOST_REASONS = 40, 8  # the JSON has all
_LEGEND = (
    "Times are node-hours. A range is the model's, from the least to the most. A single figure is "
    "by the clock, from comparing placed with bare runs. Placed runs count in one of the two, less "
    "sharedmap's own delay. What placing would save includes first runs, which need their traffic "
    "given. A dash: no run has that figure."
)


def show_site_history(args: argparse.Namespace) -> None:
    setting = None if args.site else strongest(read_settings()).get("site_history")
    if not (folders := [setting.value] if setting else args.site):
        raise InputError("--site needs a folder, as site_history is not set. Name one.")
    site = add_up(read_runs(folders))
    if setting and is_unguarded(setting.value):
        say(
            f"warning: users can replace each other's files in {setting.value}. Run chmod +t on it."
        )
    if args.report:
        write_text(args.report, _page(site))
    if args.json:
        print_json(asdict(site))
    elif args.report:
        say(f"wrote {args.report}. {_extent(site)}")
    else:
        print("\n".join(_lines(site)))


def _hours(value: float | tuple[float, float] | None) -> str:
    """Node-hours with three digits or more, or a range of them."""
    if value is None:
        return "-"
    if isinstance(value, tuple):
        return " to ".join(dict.fromkeys(map(_hours, value)))
    if round(value, 6) == 0:
        return "0"
    return f"{value:,.{min(max(2 - math.floor(math.log10(abs(value))), 0), 6)}f}"


def _extent(site: SiteTotals) -> str:
    total = site.total
    days = " to ".join(dict.fromkeys(filter(None, (site.first_day, site.last_day))))
    text = f"{counted(total.runs, 'run')} of {counted(total.users, 'user')}{days and ', '}{days}."
    if not total.runs:
        text = "No runs were found. Set site_history to have jobs leave their summaries."
    if total.untimed_runs:
        text += f" Not timed, and so without node-hours: {counted(total.untimed_runs, 'run')}."
    if site.skipped:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in site.skipped_by_cause.items())
        text += f" Skipped {counted(site.skipped, 'file')}: {causes}."
    return text


def _cells(totals: Totals) -> list[str]:
    counts = totals.users, totals.runs, totals.placed_runs
    times = totals.node_hours, totals.would_save, totals.saved_by_model, totals.saved
    reason = totals.reasons[0].reason if totals.reasons else "-"
    return [printable(totals.application), *(f"{n:,}" for n in counts), *map(_hours, times), reason]


_HEADINGS = (
    *("Application", "Users", "Runs", "Placed", "Node-hours", "Would save"),
    *("Saved (model)", "Saved (clock)", "Usual reason"),
)


def _lines(site: SiteTotals) -> Iterator[str]:
    import textwrap

    yield _extent(site)
    if not site.total.runs:
        return
    shown = [*site.applications[:_MOST_APPLICATIONS], site.total]
    yield from _table([[heading.upper() for heading in _HEADINGS], *map(_cells, shown)])
    if more := len(site.applications[_MOST_APPLICATIONS:]):
        yield f"The last row includes {counted(more, 'more application')}; --json lists them."
    if reasons := site.total.reasons[:_MOST_REASONS]:
        rows = [[r.reason, f"{r.runs:,}", _hours(r.node_hours), r.meaning] for r in reasons]
        yield from _table([["NOT PLACED", "RUNS", "NODE-HOURS", "MEANING"], *rows])
    yield from ("", *textwrap.wrap(_LEGEND, 100))


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Align text in the first and the last column, and figures between them."""
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    yield ""
    for name, *figures, last in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, figures, widths), last])


def _page(site: SiteTotals) -> str:
    from ..report.templates import template

    return template("site.html", {"hours": _hours, "printable": printable}).render(
        site=site,
        applications=site.applications[:_MOST_APPLICATIONS],
        reasons=site.total.reasons[:_MOST_REASONS],
        extent=_extent(site),
        headings=_HEADINGS,
        cells=_cells,
        legend=_LEGEND,
    )
