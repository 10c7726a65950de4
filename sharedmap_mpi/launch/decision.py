"""`Decision`: what is to happen to one job, and the facts that it rests on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..errors import InputError
from ..launchers.launcher import Command, Placed, SurveyedJob
from ..reasons import IGNORED, PLACED, Reason
from .request import RUN, Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pathlib import Path

    from ..mapping.placement import Placement
    from .kept_decision import KeptDecision
    from .traffic_source import TrafficSource


@dataclass(frozen=True)
class Facts:
    """What is known of a job so far. Each stage of `decide` fills in one more field."""

    request: Request
    command: Command | None = None
    source: TrafficSource | None = None
    job: SurveyedJob | None = None
    placement: Placement | None = None
    placed: Placed | None = None
    kept_path: Path | None = None  # where the decision is kept for like runs
    kept: KeptDecision | None = None  # an earlier run's, which stands for traffic and placement
    searches: Mapping[Path, Mapping[str, object]] = field(default_factory=dict)  # to be kept

    @property
    def slot_of_rank(self) -> list[int]:
        if self.placement:
            return list(self.placement.pe.tolist())
        return self.kept.slot_of_rank if self.kept else []


@dataclass(frozen=True, kw_only=True)
class Decision(Facts):
    reason: Reason
    error: InputError | None = None  # in a typed flag: nothing is launched

    @property
    def is_placed(self) -> bool:
        return self.reason.kind == PLACED

    @property
    def records(self) -> bool:
        """True if the run is to be recorded, whether it is placed or not."""
        source, is_launched = self.source, self.request.mode == RUN and not self.error
        can_be = source is not None and source.identity and not source.recording_obstacle
        return bool(can_be) and is_launched and self.reason.kind != IGNORED and not self.kept
