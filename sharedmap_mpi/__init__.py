"""Place MPI ranks so that those that talk much sit close together."""

from __future__ import annotations

import importlib

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from .comm.migrate import migrate as migrate
    from .comm.record import record as record
    from .comm.reorder import Reordering as Reordering
    from .comm.reorder import reorder as reorder
    from .comm.reorder import reordering_of as reordering_of
    from .comm.tasks import map_tasks as map_tasks
    from .comm.topologies import create_cart as create_cart
    from .comm.topologies import create_dist_graph as create_dist_graph
    from .errors import InputError as InputError
    from .errors import SharedMapError as SharedMapError
    from .launch.rankfile import write_rankfile as write_rankfile
    from .machine.model import Machine as Machine
    from .mapping.place import place as place
    from .mapping.placement import Placement as Placement
    from .report.page import write_report as write_report
    from .traffic.model import Traffic as Traffic
    from .traffic.read import read_traffic as read_traffic

__version__ = "0.1.0"

# Names load on first use, so that importing the package loads neither MPI nor a partitioner.
_HOMES = {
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
    "place": "mapping.place",
    "write_report": "report.page",
    "write_rankfile": "launch.rankfile",
    "read_traffic": "traffic.read",
    "record": "comm.record",
    "reorder": "comm.reorder",
    "reordering_of": "comm.reorder",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
