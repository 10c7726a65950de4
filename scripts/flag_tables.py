"""A MkDocs hook that writes the tables of commands and flags from the argument parsers."""

import argparse
import html
import re
from collections import defaultdict

from sharedmap_mpi.cli import main, mpirun

WRAPPER = "the wrapper"


def command_parsers():
    top = main.build_parser()
    [commands] = [a.choices for a in top._actions if isinstance(a, argparse._SubParsersAction)]
    return {WRAPPER: mpirun.build_parser(), **commands}


def commands_table():
    rows = []
    for parser in command_parsers().values():
        arguments = [_value(a) for a in parser._actions if not a.option_strings]
        rows.append((_code(" ".join([parser.prog, *arguments])), _text(parser.description)))
    return _table(("Command", "What it does"), rows)


def flag_tables():
    """Each flag once, under the commands that take it with that meaning."""
    parsers = command_parsers()
    takers = defaultdict(list)
    for name, parser in parsers.items():
        for action in parser._actions:
            if action.option_strings and action.help != argparse.SUPPRESS:
                flag = f"{', '.join(action.option_strings)} {_value(action)}".strip()
                meaning = parser._get_formatter()._expand_help(action)
                takers[_code(flag), _text(meaning)].append(name)
    shared = defaultdict(list)
    for row, names in takers.items():
        everyone = len(names) == len(parsers)
        shared["every command" if everyone else ", ".join(names)].append(row)
    tables = [
        f"### For {names}\n\n{_table(('Flag', 'Meaning'), rows)}"
        for names, rows in shared.items()
        if len(rows) > 2
    ]
    rest = [(*row, names) for names, rows in shared.items() if len(rows) <= 2 for row in rows]
    rest.sort(key=lambda row: row[0].replace("-", ""))
    return "\n\n".join([*tables, "### Others", _table(("Flag", "Meaning", "For"), rest)])


def _value(action):
    if action.nargs == 0:
        return ""
    value = action.metavar or "|".join(map(str, action.choices or [action.dest.upper()]))
    return {"?": f"[{value}]", "*": f"[{value}…]", "+": f"{value}…"}.get(action.nargs, value)


def _code(text):
    return f"<code>{_text(text)}</code>"


def _text(text):
    """Help texts are plain text, so nothing in them may act as Markdown but `code`."""
    return re.sub(r"[|*_\[\\]", lambda mark: f"&#{ord(mark[0])};", html.escape(text, quote=False))


def _table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def on_page_markdown(markdown, **_):
    for mark, table in (("<!-- commands -->", commands_table), ("<!-- flags -->", flag_tables)):
        if mark in markdown:
            markdown = markdown.replace(mark, table())
    return markdown
