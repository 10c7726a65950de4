"""--quiet leaves the result and errors, and --verbose adds to the usual output."""

import logging

import pytest

from sharedmap_mpi.cli.main import COMMANDS, main
from sharedmap_mpi.messages import log
from tests.parsers import PARSERS

HOSTS = "--host a:2,b:2 --node 1x2"
LINES = [
    f"rankfile --grid 4 {HOSTS}",
    f"report --grid 4 {HOSTS} -o page.html",
    f"evaluate --grid 4 pes {HOSTS}",
    f"topology {HOSTS}",
    "order --host a,b",
    "map --grid 4 --hierarchy 2:2 --start pes",
    "convert --grid 4",
    "cache",
    "cache clear",
    "history",
    "demo",
    "completion bash",
]


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "pes").write_text("0\n2\n1\n3\n")
    yield lambda line: (main(line.split()), *capsys.readouterr())
    log.setLevel(logging.INFO)


def test_every_command_has_both_flags():
    assert len(PARSERS) == len(COMMANDS) + 2
    for parser in PARSERS.values():
        assert {"--quiet", "--verbose"} <= set(parser._option_string_actions)


@pytest.mark.parametrize("line", LINES)
def test_the_result_is_the_same_and_only_the_talk_differs(output_of, line):
    quiet, usual, verbose = (output_of(f"{line} {flag}") for flag in ("--quiet", "", "--verbose"))
    assert quiet == (0, usual[1], "")
    assert verbose[:2] == usual[:2]
    assert " took " in verbose[2] and " took " not in usual[2]


def test_errors_are_shown_even_so(output_of):
    status, _, errors = output_of("convert --quiet gone.mtx")
    assert (status, "gone.mtx" in errors) == (2, True)


def test_a_flag_in_either_place_beats_a_variable(output_of, monkeypatch):
    monkeypatch.setenv("SHAREDMAP_QUIET", "1")
    assert output_of("convert --grid 4")[2] == ""
    for line in ("--verbose convert --grid 4", "convert --grid 4 --verbose"):
        assert " took " in output_of(line)[2]
