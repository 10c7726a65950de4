"""The files and commands that `rankfile` and `order` give, in the programs that take them."""

import os
import subprocess
import sys

import pytest

HOSTS = "".join(f"node{number:02}a slots=64\n" for number in range(32))
_LOAD = """
import ctypes, glob, sys
read = ctypes.CDLL(glob.glob("/usr/lib/*/slurm*/libslurmfull.so")[0]).slurm_read_hostfile
read.restype = ctypes.c_char_p
print(read(sys.argv[1].encode(), 2048).decode())
"""


@pytest.mark.parametrize(
    "command",
    [
        "rankfile hosts --launcher slurm --node 2x32 --preset fast",
        "order hosts --format slurm",
    ],
)
def test_slurm_loads_a_long_list_of_names_that_it_cannot_fold(sharedmap, tmp_path, command):
    (tmp_path / "hosts").write_text(HOSTS)
    done = sharedmap(*command.split(), "--grid", "32x64", "-o", "list")
    assert done.returncode == 0, done.stderr
    loaded = subprocess.check_output([sys.executable, "-c", _LOAD, tmp_path / "list"], text=True)
    assert loaded.strip().split(",") == (tmp_path / "list").read_text().replace(",", "").split()
    if "rankfile" in command:
        assert "inside a job" in done.stderr
        job = ["--hostfile", "hosts", "--node", "2x32", "--grid", "32x64"]
        assert sharedmap("evaluate", "list", *job).returncode == 0


@pytest.mark.parametrize("name", [b"a\x1b[2Jb", b"caf\xe9 's\\", b"two\nlines"])
def test_a_printed_command_names_the_file_and_stays_text(sharedmap, tmp_path, name):
    folder = tmp_path / os.fsdecode(name)
    folder.mkdir()
    job = ["--host", "a:2,b:2", "--node", "1x2", "--grid", "2x2", "--launcher", "openmpi4"]
    done = sharedmap("rankfile", *job, "-o", folder / "o")
    command = done.stderr.splitlines()[-1]
    assert "\x1b" not in done.stderr
    words = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {command}"]).split(b"\0")
    assert words[words.index(b"--rankfile") + 1] == os.fsencode(folder / "o")
