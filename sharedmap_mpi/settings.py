"""What a site and a user have set for all jobs: variables, above two TOML files.

Nothing heavy is imported here, since every command behind a shim reads them.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

from .errors import InputError, blaming
from .messages import complain, detail, quoted

TYPE_CHECKING = False
if TYPE_CHECKING:
    import argparse
    from typing import Any

VERSION = 1
MACHINE = ("topology", "node", "host_pattern", "distance")
ON, OFF = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
_FILE = "sharedmap/settings.toml"
_MAX_BYTES = 1 << 20


class Setting:
    """One value, and the file or variable that gave it."""

    def __init__(self, name: str, value: Any, source: str) -> None:
        self.name, self.value, self.source = name, value, source

    def __str__(self) -> str:
        text = ", ".join(self.value) if isinstance(self.value, list) else self.value
        return f"{self.name} = {text}, from {self.source}"


def is_on(text: str) -> bool:
    """True unless a switch's value is empty or a word for off."""
    return text.lower() not in ("", *OFF)


def settings_files() -> dict[str, str]:
    """Where the user's file and the site's are looked for."""
    home = os.environ.get("XDG_CONFIG_HOME", "")
    home = home if os.path.isabs(home) else os.path.expanduser("~/.config")
    installed = os.path.join(sys.prefix, "etc", _FILE)
    site = installed if os.path.lexists(installed) else os.path.join("/etc", _FILE)
    return {
        "user": os.path.join(home, _FILE),
        "site": os.environ.get("SHAREDMAP_SITE_SETTINGS") or site,
    }


def read_settings(on_error: Callable[[str], object] | None = None) -> list[Setting]:
    """All that is set, strongest first. A faulty source raises, or goes to `on_error`."""
    found: list[Setting] = []
    for source in (*map(_from_variable, _CHECKS), *map(_from_file, settings_files().values())):
        try:
            found += list(source)
        except InputError as error:
            if on_error is None:
                raise
            on_error(str(error))
    return found


def strongest(settings: Sequence[Setting]) -> dict[str, Setting]:
    return {setting.name: setting for setting in reversed(settings)}


def fill_in(args: argparse.Namespace, settings: Sequence[Setting]) -> list[Setting]:
    """Give each flag that was left out its setting. Return the settings that were used."""
    used = [s for s in strongest(settings).values() if getattr(args, s.name, ...) is None]
    for setting in used:
        setattr(args, setting.name, setting.value)
        detail(str(setting))
    return used


def machine_settings() -> dict[str, Any]:
    """Arguments for `MachineOptions` inside a running job, which a faulty file must not stop."""
    found = read_settings(lambda error: complain(f"ignoring {error}"))
    return {name: setting.value for name, setting in strongest(found).items() if name in MACHINE}


def shared_profiles(settings: Sequence[Setting]) -> tuple[str, ...]:
    """The folders of profiles that groups share. The lists of all sources add up."""
    lists = (setting.value for setting in settings if setting.name == "shared_profiles")
    return tuple(os.path.abspath(path) for paths in lists for path in paths)


def left_alone(program: Sequence[str], settings: Sequence[Setting]) -> str | None:
    """Why a program is not to be touched, if so. The lists of all sources add up.

    Arguments count too, as the program may stand behind `env`, `python` or a container's runtime.
    """
    for setting in settings:
        for pattern in setting.value if setting.name == "leave_alone" else ():
            for word in program:
                if fnmatchcase(word if "/" in pattern else os.path.basename(word), pattern):
                    return f"{setting.source} says to leave {quoted(pattern)} alone"
    return None


def _from_variable(name: str) -> Iterator[Setting]:
    variable = f"SHAREDMAP_{name.upper()}"
    if not (text := os.environ.get(variable)):
        return
    value: object = text
    if name == "leave_alone":
        value = text.replace(",", " ").split()
    elif name in ("topology", "shared_profiles") and not os.path.exists(text):
        value = [path for path in text.split(":") if path]
    with blaming(variable):
        yield Setting(name, _CHECKS[name](value, ""), variable)


def _from_file(path: str) -> Iterator[Setting]:
    table = _read_table(path)
    if not table:
        return
    with blaming(path):
        _check_version(table.pop("version", None))
        for key, value in table.items():
            name = key.replace("-", "_")
            if name not in _CHECKS:
                raise InputError(f"{quoted(key)} is not a setting. Use {', '.join(_CHECKS)}.")
            with blaming(key):
                yield Setting(name, _CHECKS[name](value, os.path.dirname(path)), path)


def _read_table(path: str) -> dict[str, Any]:
    try:
        # Without O_NONBLOCK, a named pipe in the file's place would hold up every job.
        with open(path, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK)) as file:
            data = file.read(_MAX_BYTES + 1) or b""
    except OSError as error:
        if os.path.lexists(path) or path == os.environ.get("SHAREDMAP_SITE_SETTINGS"):
            raise InputError(f"cannot read these settings: {error.strerror}.", path) from None
        return {}
    if len(data) > _MAX_BYTES:
        raise InputError("it is over 1 MB, which is too large for settings. Check the name.", path)
    return _parse_toml(data, path)


def _parse_toml(data: bytes, path: str) -> dict[str, Any]:
    import re

    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = ""
    try:
        text = re.sub(r"\r+\n?", "\n", data.decode(encoding, "surrogateescape"))
        # Text that is copied from a web page has no-break spaces. Inside quotes they stay.
        text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|[^\S\n]|\ufeff""", lambda m: m[1] or " ", text)
        return tomllib.loads(re.sub(r"(?m)^```\w*$", "", text))
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
        advice = "Write each setting once, like node = '2x16'."
        if re.search("[\u2018\u2019\u201c\u201d]", line):
            advice = "Replace its curly quotes with 'straight ones'."
        elif re.search(r"""=\s*([^'"\s]|".*\\)""", line):
            advice = "Put text in 'single quotes'."
        raise InputError(f"it is not valid TOML: {error}. {advice}", path) from None


def _check_version(version: object) -> None:
    if isinstance(version, str | float) and str(version).removesuffix(".0")[:9].isdecimal():
        version = int(str(version).removesuffix(".0")[:9])
    if type(version) is not int or version < 1:
        raise InputError(f"its first line must be `version = {VERSION}`.")
    if version > VERSION:
        raise InputError(f"it has version {version}, and needs a newer sharedmap.")


def _text(value: object, folder: str) -> str:
    if not (isinstance(value, str) and value and "\0" not in value):
        raise InputError(f"{quoted(str(value))} must be text in quotes, and not empty.")
    return value


def _texts(value: object, folder: str) -> list[str]:
    return [_text(item, folder) for item in (value if isinstance(value, list) else [value])]


def _paths(value: object, folder: str) -> list[str]:
    return [os.path.join(folder, os.path.expanduser(path)) for path in _texts(value, folder)]


def _folder(value: object, folder: str) -> str:
    return os.path.abspath(_paths(_text(value, folder), folder)[0])


def _node(value: object, folder: str) -> str:
    """A shape such as 2x16, or a path."""
    text = _text(value, folder)
    [path] = _paths(text, folder)
    return path if os.path.exists(path) else text


def _distance(value: object, folder: str) -> str:
    """As --distance takes it, also from a list or a table of numbers."""
    if isinstance(value, list | Mapping) and not value:
        raise InputError("it has no numbers. Give some, or remove it.")
    if isinstance(value, list):
        return ":".join(str(_number(item)) for item in value)
    if isinstance(value, Mapping):
        return ",".join(f"{level}={_number(item)}" for level, item in value.items())
    return _text(value, folder)


def _number(value: object) -> float:
    if isinstance(value, str) and value.replace(".", "", 1).isdecimal():
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e300:
        raise InputError(f"{quoted(str(value))} must be a number, 0 or more.")
    return value


def _seconds(value: object, folder: str) -> float:
    try:
        seconds = _number(float(value) if isinstance(value, str) else value)
    except ValueError:
        seconds = 0
    if not seconds:
        raise InputError(f"{quoted(str(value))} must be a number of seconds above 0.")
    return seconds


def _true_or_false(value: object, folder: str) -> bool:
    if str(value).lower() not in ON + OFF:
        raise InputError(f"{quoted(str(value))} must be true or false.")
    return is_on(str(value))


# Each takes the value, and the folder from which relative paths start.
_CHECKS: Mapping[str, Callable[[object, str], object]] = {
    "topology": _paths,
    "node": _node,
    "host_pattern": _text,
    "distance": _distance,
    "leave_alone": _texts,
    "exact": _true_or_false,
    "record_only": _true_or_false,
    "site_history": _folder,
    "shared_profiles": _paths,
    "max_delay": _seconds,
    "min_run_time": _seconds,
}
