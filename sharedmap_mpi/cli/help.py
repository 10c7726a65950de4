"""The layout of --help: an example first, then the few options that most people need."""

from __future__ import annotations

import argparse
from typing import Any

# For the commands with many options, the ones to show first.
COMMON_OPTIONS = {
    "sharedmap-mpirun": "--report --verbose --dry-run --matrix --topology",
    "sharedmap convert": "--output --to",
    "sharedmap doctor": "--launcher --topology",
    "sharedmap evaluate": "--hostfile --hierarchy --topology",
    "sharedmap map": "--hierarchy --distance --output --preset",
    "sharedmap order": "--training --matrix --topology --output",
    "sharedmap rankfile": "--matrix --grid --output --launcher --topology",
    "sharedmap report": "--matrix --grid --output --topology",
    "sharedmap topology": "--topology --node",
    "sharedmap tune": "--seconds --pairs --topology",
    "sharedmap verify": "--matrix --grid",
}
_GENERAL_OPTIONS = {"--help", "--version", "--quiet", "--verbose"}


class CommandParser(argparse.ArgumentParser):
    """An argument parser whose help opens with `example`, and whose usage is one line."""

    def __init__(self, *, example: str = "", **options: Any) -> None:
        options.update(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)
        super().__init__(**options)
        self.example = example

    def format_usage(self) -> str:
        formatter = argparse.HelpFormatter(self.prog if self.usage else f"{self.prog} [OPTION...]")
        formatter.add_usage(self.usage, self._get_positional_actions(), [])
        return formatter.format_help()

    def format_help(self) -> str:
        formatter = self._get_formatter()
        formatter.add_text(self.description)
        formatter.add_text(f"example:\n  {self.example}")
        formatter.add_text(self.format_usage())
        for title, actions in self._sections():
            formatter.start_section(title)
            formatter.add_arguments(actions)
            formatter.end_section()
        formatter.add_text(self.epilog)
        return formatter.format_help()

    def _sections(self) -> list[tuple[str | None, list[argparse.Action]]]:
        """Each title with its arguments. The common ones come first, and not again."""
        ungrouped = self._optionals._group_actions
        if flags := COMMON_OPTIONS.get(self.prog):
            common = [self._option_string_actions[flag] for flag in flags.split()]
        else:
            common = [a for a in ungrouped if _GENERAL_OPTIONS.isdisjoint(a.option_strings)]
        common = [*self._positionals._group_actions, *common]
        named = [g for g in self._action_groups if g not in (self._positionals, self._optionals)]
        others = [*((g.title, g._group_actions) for g in named), ("other options", ungrouped)]
        rest = [(title, [a for a in actions if a not in common]) for title, actions in others]
        return [("main arguments", common), *rest]
