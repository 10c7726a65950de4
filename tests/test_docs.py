"""The manual is whole, and its Python examples and those of the docstrings work."""

import doctest
import importlib
import re
import runpy
import shutil

import pytest
from markdown import markdown

import sharedmap_mpi
from tests.cluster import ROOT
from tests.parsers import PARSERS

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("sharedmap_mpi/**/*.py"))
    if re.search(r">>> (?!.*doctest: \+SKIP)", path.read_text())
]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_relative_links_resolve():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!\w+:)([^) ]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_the_built_reference_has_every_command_and_flag():
    hook = runpy.run_path(str(ROOT / "scripts/flag_tables.py"))["on_page_markdown"]
    page = markdown(hook((ROOT / "docs/reference/commands.md").read_text()), extensions=["tables"])
    cells = " ".join(re.findall("<tr>\n<td><code>(.*?)</code>", page))
    for command, parser in PARSERS.items():
        assert command in cells
        assert set(parser._option_string_actions) <= set(re.findall(r"--?\w[\w-]*", cells))


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs/reference/python-api.md").read_text()
    assert set(sharedmap_mpi.__all__) <= set(re.findall(r"`(\w+)", text))


def test_the_example_of_the_python_reference(tmp_path, monkeypatch):
    for folder in ("examples", "hostfiles"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(
        str(ROOT / "docs/reference/python-api.md"), module_relative=False
    )
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert (failed, attempted > 0) == (0, True)
