"""A launcher's file of programs gives each rank the same arguments and slot, bare or wrapped."""

import os
import subprocess

import pytest

from tests.cluster import LAUNCHERS
from tests.launch.support import WRAPPER, spots
from tests.scripts import write_script

# What follows the first program, and the launchers under which the job must still be recorded.
ENDINGS = {
    "plain": (b"a  b \n", "openmpi4 openmpi5 mpich intel"),
    "Latin-1": (b"caf\xe9\n", "openmpi4 openmpi5 mpich intel"),
    "no-break space": ("a\xa0b\n".encode(), "openmpi4 openmpi5 mpich intel"),
    "quoted": (b'"a b" c\n', "openmpi4 openmpi5 mpich intel"),
    "Windows": (b"a\r\n", "mpich intel"),
    "tab": (b"a\tb\n", "mpich intel"),
    "hash": (b"a#1 # b\n", "openmpi4 intel"),
    "slashes": (b"dir//a b\n", "openmpi5 mpich intel"),
    "colon": (b"a : -n 1 ./show b\n", "openmpi5 mpich intel"),
    "inner quotes": (b'a="b c"\n', "openmpi4 openmpi5 mpich"),
    "empty quotes": (b'"" a\n', "openmpi4 openmpi5 mpich"),
    "no newline": (b"ab", "openmpi4 mpich intel"),
}
IN_CI = {
    "openmpi4": ["Latin-1", "Windows", "slashes", "colon"],
    "openmpi5": ["hash", "no newline"],
    "mpich": ["hash", "Windows"],
    "intel": ["quoted", "inner quotes"],
}
CASES = [
    pytest.param(name, case, marks=() if case in IN_CI[name] else pytest.mark.slow)
    for name in LAUNCHERS
    for case in ENDINGS
]


@pytest.mark.parametrize(("name", "case"), CASES)
def test_each_rank_gets_the_arguments_of_the_bare_run(tmp_path, name, case):
    ending, recorded_under = ENDINGS[case]
    write_script(tmp_path / "show", 'printf "[%s]" "$@" >"$OUT.$OMPI_COMM_WORLD_RANK$PMI_RANK"')
    (tmp_path / "apps").write_bytes(b"-n 1 ./show first\n-n 1 ./show " + ending)
    options = ["--allow-run-as-root", "--oversubscribe", "--app"]
    command = [LAUNCHERS[name], *(options if name.startswith("openmpi") else ["-configfile"])]

    def run(out, *wrapper):
        path = f"{LAUNCHERS[name].parent}:{os.environ['PATH']}"
        env = {**os.environ, "OUT": out, "PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}
        pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        done = subprocess.run([*wrapper, *command, "apps"], cwd=tmp_path, env=env, **pipes)
        assert done.returncode == 0, done.stderr
        return [file.read_bytes() for file in sorted(tmp_path.glob(f"{out}.*"))], done.stderr

    (bare, _), (wrapped, said) = run("bare"), run("wrapped", WRAPPER)
    assert wrapped == bare and bare[0] == b"[first]"
    assert (b"recording" if name in recorded_under else b"not placed: apps") in said


@pytest.mark.parametrize(
    ("name", "beside", "inside", "said"),
    [
        ("openmpi4", "--host n0:4,n1:4", "--host n0:4,n1:4 --map-by node", "may ignore --map-by"),
        ("openmpi5", "--host n0:4,n1:4", "--cpu-set 1,2,3,4", "may ignore --cpu-set"),
        ("mpich", "-hosts n0,n1", "-host n2", "also set on the command line"),
    ],
)
def test_an_option_that_the_launcher_ignores_there_changes_no_slot(
    cluster, tmp_path, name, beside, inside, said
):
    (tmp_path / "apps").write_text(f"{inside} -n 4 where\n")
    flag = "--app" if name.startswith("openmpi") else "-configfile"
    command = [LAUNCHERS[name], *beside.split(), flag, "apps"]
    bare, wrapped = (cluster.run(*before, *command, cwd=tmp_path) for before in ([], [WRAPPER]))
    assert len(spots(bare.stdout)) == 4 and spots(wrapped.stdout) == spots(bare.stdout)
    assert said in wrapped.stderr
