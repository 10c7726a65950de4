"""Loading the pages' templates and their other files from assets/."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import jinja2

from ..version import __version__


def template(name: str, filters: Mapping[str, Callable[..., Any]], **names: Any) -> jinja2.Template:
    """A template that escapes all values. It and the files that it imports see `names`."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    environment.globals.update(names, style=asset("page.css"), version=__version__)
    return environment.get_template(name)


def asset(name: str) -> str:
    return (resources.files("sharedmap_mpi.report") / "assets" / name).read_text("utf-8")
