"""Compare a command's output with what the manual shows."""

import re

_NUMBER = r"\d+(?:\.\d+)?"


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def assert_shown(shown, printed):
    """Numbers may differ, except that megabytes must be within 10%. `…` stands for any text."""
    pattern, megabytes = "", []
    for part in re.split(rf"({_NUMBER} MB|{_NUMBER}|…)", " ".join(shown.split())):
        if re.fullmatch(f"{_NUMBER} MB", part):
            pattern += f"({_NUMBER}) MB"
            megabytes.append(float(part.split()[0]))
        else:
            fixed = _NUMBER if re.fullmatch(_NUMBER, part) else re.escape(part)
            pattern += ".*" if part == "…" else fixed
    found = re.fullmatch(pattern, " ".join(printed.split()))
    assert found, f"The manual shows:\n{shown}\nThe command prints:\n{printed}"
    for expected, seen in zip(megabytes, found.groups(), strict=True):
        assert 0.9 * expected <= float(seen) <= 1.1 * expected, printed
