"""Host names, compared as text. Nothing here resolves a name."""

from __future__ import annotations

import ipaddress
import os
import re
from collections import defaultdict
from collections.abc import Iterable

from ...errors import InputError
from ...messages import listed, quoted

_NAME = re.compile(r"\w[\w.-]*")
_IPV4 = re.compile(r"[0-9]+(\.[0-9]+){3}")
_NETWORKS = (
    r"(?:ib|ipoib|opa|hsn|hsi|eth|en|efa|roce|rdma|mgmt|mgt|data|fast|[0-9]+g(?:b?e)?)[0-9]?"
)
_INTERFACE = re.compile(rf"^{_NETWORKS}[-_]|[-_]{_NETWORKS}$|(?<=[0-9])(?:ib|opa)[0-9]?$")
_NETWORK_DOMAIN = re.compile(rf"\.{_NETWORKS}(?:\.|$)")
_LOOPBACK = ("localhost", "localhost.localdomain", "127.0.0.1", "::1")


def check_name(name: str) -> None:
    """Raise if a launcher or a shell could take `name` for anything but a host."""
    if not _NAME.fullmatch(name) and not is_ipv6(name):
        raise InputError(
            f"{quoted(name)} is not a host name. A name starts with a letter or digit, "
            "and holds only those, '.', '-' and '_'."
        )


def is_ipv6(text: str) -> bool:
    if text.count(":") < 2 or "%" in text:
        return False
    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True


def canonical(name: str) -> str:
    """The form in which two spellings of one name are equal."""
    return name.lower().rstrip(".")


def short_name(name: str) -> str:
    """The canonical name without its domain. An address is never shortened."""
    name = canonical(name)
    return name if ":" in name or _IPV4.fullmatch(name) else name.partition(".")[0]


def is_this_host(name: str) -> bool:
    return canonical(name) in _LOOPBACK or _same_host(canonical(name), own_name().lower())


def own_name() -> str:
    return os.uname().nodename


def _same_host(one: str, other: str) -> bool:
    return one == other or short_name(one) == other or one == short_name(other)


def match_names(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Find each wanted name among the known ones, where either side may lack the domain.

    Names that are not found are left out. One that fits several is an error.
    """
    exact = {canonical(name): name for name in known}
    by_short_name = defaultdict(list)
    for key in exact:
        by_short_name[short_name(key)].append(key)
    matches: dict[str, str] = {}
    claimed: dict[str, str] = {}
    for name in wanted:
        key = canonical(name)
        candidates = by_short_name.get(short_name(key), ())
        fits = [key] if key in exact else [other for other in candidates if _same_host(key, other)]
        if len(fits) > 1:
            raise InputError(ambiguity(name, [exact[fit] for fit in fits]))
        if fits:
            matches[name] = exact[fits[0]]
            if canonical(earlier := claimed.setdefault(fits[0], name)) != key:
                raise InputError(ambiguity(matches[name], [earlier, name]))
    return matches


def match_interfaces(
    wanted: Iterable[str], known: Iterable[str], notes: list[str] | None = None
) -> dict[str, str]:
    """Like `match_names`, but also match `ash-ib` with `ash` where only one host fits."""
    wanted, known = list(wanted), list(known)
    matches = match_names(wanted, known)
    if len(matches) == len(wanted):
        return matches
    taken = set(matches.values())
    free = _by_stem(name for name in known if name not in taken)
    guessed = {
        names[0]: free[stem][0]
        for stem, names in _by_stem(name for name in wanted if name not in matches).items()
        if len(names) == 1 == len(free.get(stem, ()))
        and any(map(_names_a_network, (names[0], free[stem][0])))
    }
    if guessed and notes is not None:
        pairs = [f"{name} for {other}" for name, other in guessed.items()]
        notes.append(f"Names that differ only in their network are matched: {listed(pairs, 3)}.")
    return matches | guessed


def _by_stem(names: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in names:
        found[_INTERFACE.sub("", short_name(name), count=1)].append(name)
    return found


def _names_a_network(name: str) -> bool:
    return bool(_INTERFACE.search(short_name(name)) or _NETWORK_DOMAIN.search(canonical(name)))


def ambiguity(name: str, candidates: list[str]) -> str:
    return f"{name} could be any of {listed(candidates)}. Write its name in full."
