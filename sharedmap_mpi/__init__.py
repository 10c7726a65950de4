"""Place MPI ranks so that those that talk much sit close together."""

from __future__ import annotations

import importlib

from .version import __version__ as __version__

# Names load on first use, so that importing the package loads neither MPI nor a partitioner.
_MODULES = {
    "InputError": "errors",
    "Machine": "machine.model",
    "Placement": "mapping.placement",
    "Reordering": "comm.reorder",
    "SharedMapError": "errors",
    "Traffic": "traffic.model",
    "create_cart": "comm.topologies",
    "create_dist_graph": "comm.topologies",
    "map_tasks": "comm.tasks",
    "migrate": "comm.migrate",
    "place": "verdict.place",
    "write_report": "report.page",
    "write_rankfile": "placement_files.rankfile",
    "read_traffic": "traffic.read",
    "record": "comm.record",
    "reorder": "comm.reorder",
    "reordering_of": "comm.reorder",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
