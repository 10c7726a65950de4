"""Launchers that are known only so that none is taken for another. Their jobs run as they are."""

from __future__ import annotations

from .launcher import Launcher


class Ibrun(Launcher):
    name, title = "ibrun", "ibrun"
    commands = ("ibrun",)
    asks_version = False  # it would try to run "--version" as the program
    unplaced = "ibrun chooses hosts and binds ranks by itself"


class Jsrun(Launcher):
    name, title = "jsrun", "jsrun"
    commands = ("jsrun", "lrun")
    asks_version = False
    unplaced = "jsrun and lrun give out resource sets, whose ranks cannot be reordered"


class Prun(Launcher):
    """The name of PRRTE's client for a running `prte`, and of OpenHPC's launch script."""

    name, title = "prun", "prun"
    commands = ("prun",)
    asks_version = False
    unplaced = "under prun, the slots may differ from one launch to the next"
