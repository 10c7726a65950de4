"""What a user meets in a shell before any job: help texts and tab completion."""

import os
import pty
import re
import shlex
import subprocess

import pytest

from tests.cluster import BIN
from tests.parsers import PARSERS


@pytest.mark.parametrize("parser", PARSERS.values(), ids=PARSERS)
def test_each_help_opens_with_an_example_that_parses(parser):
    _, examples, usage, first, *_ = parser.format_help().split("\n\n")
    assert examples.startswith("example:") and usage.count("\n") <= 1
    assert len(re.findall(r"(?m)^  -", first)) <= 6
    calls = re.findall(rf"{parser.prog}\b[^\n)|>]*", examples)
    assert calls
    for program, *words in map(shlex.split, calls):
        if program == "sharedmap":
            PARSERS["sharedmap"].parse_args(words)


# What is typed before the tab key, and what the line must then hold.
COMPLETIONS = {
    "sharedmap rankf": "sharedmap rankfile",
    "sharedmap report --placement-f": "sharedmap report --placement-format",
    "sharedmap rankfile --preset st": "sharedmap rankfile --preset strong",
    "sharedmap rankfile --matrix app": "sharedmap rankfile --matrix app.mtx",
    "sharedmap-mpirun --dry": "sharedmap-mpirun --dry-run",
    "sharedmap-mpirun -np 4 ./app": "sharedmap-mpirun -np 4 ./app.mtx",
}
SHELLS = {
    "bash": (["bash", "--norc"], 'eval "$(sharedmap completion bash)"'),
    "zsh": (["zsh", "-f"], 'autoload compinit; compinit -D -u; eval "$(sharedmap completion zsh)"'),
    "fish": (["fish", "--no-config"], "sharedmap completion fish | source"),
}


@pytest.mark.parametrize(("command", "setup"), SHELLS.values(), ids=SHELLS)
def test_the_tab_key_in_a_real_shell(tmp_path, command, setup):
    (tmp_path / "app.mtx").touch()
    environment = {"PATH": f"{BIN}:{os.defpath}", "HOME": str(tmp_path), "TERM": "dumb"}
    keyboard, terminal = pty.openpty()
    shell = subprocess.Popen(
        ["setsid", "--ctty", *command],
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        cwd=tmp_path,
        env=environment,
    )

    def enter(line):
        """Type a line, and wait for the shell to have run it."""
        os.write(keyboard, f"{line}; printf %s-%s over now\n".encode())
        screen = b""
        while b"over-now" not in screen:
            screen += os.read(keyboard, 4096)

    try:
        enter(setup)
        for typed in COMPLETIONS:
            enter(f"{typed}\t\x01echo \x05 >> lines")  # Ctrl-A and Ctrl-E go to the line's ends
    finally:
        shell.kill()
        shell.wait()
        os.close(keyboard)
        os.close(terminal)
    assert (tmp_path / "lines").read_text().splitlines() == list(COMPLETIONS.values())
