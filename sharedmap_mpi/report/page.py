"""The HTML report: one file that needs no network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable, Sequence
from functools import partial

import jinja2

from ..files import FilePath, write_text
from ..mapping.placement import Placement
from ..messages import shell_line
from ..verdict.scenarios import uncertainty_reason
from . import wording
from .amounts import charts, lost_gain_remark
from .charts import PlacedTraffic, uplink_charts
from .devices import kinds_of_hosts
from .machine_map import machine_map
from .machine_view import MachineView
from .matrix_picture import bordered_tiers, matrix_picture, ranks_per_square
from .payload import pack
from .summary import format_volume
from .templates import asset, template
from .timing import busiest_link, share_range, timing_of

_MAX_BYTES = 2_900_000
_SCRIPTS = ("common.js", "matrix.js", "job.js", "layout.js", "map.js", "explorer.js", "main.js")


def write_report(
    placement: Placement,
    path: FilePath,
    *,
    command: Sequence[FilePath] | None = None,
    source: FilePath | None = None,
) -> None:
    """Write a placement as one self-contained HTML page of under 3 MB.

    `command` has the words of the launch command that applies it, and `source` names the traffic.

    >>> write_report(place(traffic, machine), "report.html")  # doctest: +SKIP
    """
    commands = [[str(word) for word in command]] if command else []
    write_text(path, page_text(placement, commands=commands, source=str(source or "")))


def page_text(
    placement: Placement,
    *,
    commands: Sequence[Sequence[str]] = (),
    source: str | None = None,
    placement_source: str | None = None,
) -> str:
    """Return the HTML. `placement_source` names the placement's file, if it was read from one."""
    view = MachineView(placement.machine)
    orders = [placement.default_pe, placement.pe] if placement.moved else [placement.pe]
    flows = [PlacedTraffic(placement, view, pe) for pe in orders]
    render = partial(
        _template(placement).render,
        placement=placement,
        view=view,
        flows=flows,
        verdict=wording.verdict_on(placement, searched=placement_source is None),
        timing=None if uncertainty_reason(placement, wire=True) else timing_of(placement),
        busiest_link=busiest_link(placement),
        command="\n".join(map(shell_line, commands)),
        source=source,
        placement_source=placement_source,
        ranks_per_square=ranks_per_square(placement.traffic.size),
        bordered_tiers=bordered_tiers(view),
        devices=kinds_of_hosts(placement.machine.hosts),
        amounts=charts(placement),
        lost_gain=lost_gain_remark(placement),
        uplinks=uplink_charts(flows),
        data=_pack_pictures(flows, placement.traffic.unit),
    )
    # The map gets the room that the rest leaves. File names need not be valid Unicode.
    room = _MAX_BYTES - len(render(map=None).encode(errors="replace"))
    page = render(map=machine_map(flows, room)).encode(errors="replace")
    return page.decode()


def _pack_pictures(flows: list[PlacedTraffic], unit: str | None) -> str:
    tiers = [{"label": tier.label, "heat": tier.heat} for tier in flows[0].view.tiers]
    return pack({"unit": unit, "tiers": tiers, "matrices": [matrix_picture(f) for f in flows]})


def _template(placement: Placement) -> jinja2.Template:
    filters: dict[str, Callable[..., object]] = {
        "clip": wording.clip,
        "counted": wording.counted,
        "number": partial(format_volume, unit=None),
        "percent": wording.percent,
        "plural": wording.plural,
        "volume": partial(format_volume, unit=placement.traffic.unit),
    }
    script = "\n".join(map(asset, _SCRIPTS))
    return template(
        "page.html",
        filters,
        change=wording.change_formatter(placement),
        share_range=share_range,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
