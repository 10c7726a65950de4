"""The notes and warnings collected while a machine is built."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Findings:
    """What users are told about their machine: each line is a full sentence."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
