"""What identifies a run, and the cache that is kept under that identity."""

import gzip
import json
import os
import shutil
from pathlib import Path

import pytest

from sharedmap_mpi.errors import NotPlaced, SharedMapError
from sharedmap_mpi.launch.automatic import Recording, recall_or_record
from sharedmap_mpi.launchers.openmpi import OpenMpi4
from sharedmap_mpi.profile import cache
from sharedmap_mpi.profile.folders import cache_folder, is_shared
from sharedmap_mpi.profile.library import cached_libraries, install_library
from sharedmap_mpi.traffic.formats.profile import VERSION
from tests.profile.jobs import pairs_of, read_profile

STORED = Path(__file__).with_name("stored")
PROFILE = read_profile(STORED / "profile-v1.mtx")


@pytest.fixture(autouse=True)
def workplace(cache_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("app", "app.py", "solver", "input", "tool/__main__.py", "elsewhere/app"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("#!/bin/sh\n")
    Path("app").chmod(0o755)


def look_up(line, name=None):
    return recall_or_record(OpenMpi4("mpirun").parse(line.split(), {}), name, afresh=False)


def entry_of(line, name=None):
    recording = look_up(line, name)
    recording.discard()
    return recording.entry


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_stored_cache_of_every_version_is_found_and_opens_whole(cache_home, version):
    shutil.copytree(STORED / f"cache-v{version}", cache_home / "sharedmap", dirs_exist_ok=True)
    for found in (look_up("-n 3 ./app --steps 3"), look_up("-n 3 ./other", "nightly")):
        assert (found.size, pairs_of(found), found.left_out) == (3, pairs_of(PROFILE), 24)


@pytest.mark.parametrize(
    "program, file, matters",
    [
        ("./app", "app", True),
        ("app", "app", True),
        ("python3 -u app.py", "app.py", True),
        ("python3 -W ignore solver input", "solver", True),
        ("python3 -m mpi4py solver", "solver", True),
        ("python3 -m tool", "tool/__main__.py", True),
        ("env A=1 nice ./app", "app", True),
        ("-wdir elsewhere ./app", "elsewhere/app", True),
        ("./app input", "input", False),
        ("python3 solver input", "input", False),
        ("python3 -m tool input", "input", False),
    ],
)
def test_code_counts_by_content_and_data_does_not(program, file, matters):
    before = entry_of(f"-n 2 {program}")
    Path(file).write_text("#!/bin/sh\nchanged\n")
    assert (entry_of(f"-n 2 {program}") != before) == matters


def test_arguments_and_rank_counts_matter():
    lines = ["-n 4 ./app", "-n 5 ./app", "-n 4 ./app x", "-n 4 ./app x y", "-n 4 ./app xy"]
    lines += ["-n 1 ./app : -n 3 ./app x", "-n 3 ./app : -n 1 ./app x"]
    assert len(set(map(entry_of, lines))) == len(lines)
    assert entry_of("-n 4 ./app", "name") != entry_of("-n 5 ./app", "name")


def test_hosts_and_the_programs_path_do_not_matter():
    assert entry_of("-n 4 --host a:4 ./app") == entry_of("-np 4 --host b:2,c:2 elsewhere/app")


@pytest.mark.parametrize(
    "line, reason",
    [("-n 1 ./app", "a single rank"), ("-n 2 --preload-binary ./app", "cannot be recorded")],
)
def test_runs_that_are_left_alone(line, reason):
    with pytest.raises(NotPlaced, match=reason):
        look_up(line)


def test_one_changed_bit_is_noticed():
    entry = entry_of("-n 3 ./app")
    cache.store(entry, PROFILE)
    content = bytearray(entry.read_bytes())
    content[-20] ^= 1
    entry.write_bytes(content)
    assert isinstance(look_up("-n 3 ./app"), Recording)


def test_an_entry_of_a_newer_version_is_reported_and_kept():
    newer = (STORED / "profile-v1.mtx").read_bytes().replace(b"version 1", b"version 99")
    entry_of("-n 3 ./app").write_bytes(gzip.compress(newer))
    with pytest.raises(NotPlaced, match=r"version 99.*Upgrade"):
        look_up("-n 3 ./app")


def test_the_oldest_entries_make_room(monkeypatch):
    monkeypatch.setattr(cache, "MAX_ENTRIES", 2)
    paths = [cache.entry_path([number], 3) for number in range(3)]
    for seconds, path in enumerate(paths):
        cache.store(path, PROFILE)
        os.utime(path, (seconds, seconds))
    assert [path.exists() for path in paths] == [False, True, True]


def test_the_cache_is_made_private_and_a_strangers_is_refused(cache_home, monkeypatch):
    (cache_home / "sharedmap").chmod(0o777)
    assert cache_folder("profiles").parent.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: cache_home.stat().st_uid + 1)
    with pytest.raises(SharedMapError, match="belongs to another user"):
        cache_folder("profiles")


def test_the_recorder_is_reused_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (kept,) = cached_libraries()
    assert install_library(tmp_path).read_bytes() == kept.read_bytes()
    kept.write_bytes(kept.read_bytes()[:5000])
    with pytest.raises(SharedMapError, match="is on PATH"):
        install_library(tmp_path)


def test_network_file_systems_are_told_from_local_ones():
    Path("mounts").write_text("a / ext4 rw 0 0\nb:/ /site nfs4 rw 0 0\nc /site/ram tmpfs rw 0 0\n")
    shared = [is_shared(path, "mounts") for path in ("/site/me", "/site/ram/me", "/sites")]
    assert shared == [True, False, False]


def test_listing_and_clearing(sharedmap, cache_home):
    shutil.copytree(STORED / "cache-v1", cache_home / "sharedmap", dirs_exist_ok=True)
    cache.entry_path(["broken"], 3).write_text("rubbish")

    def listed():
        entries = json.loads(sharedmap("cache", "--json").stdout)["entries"]
        return {entry["program"]: entry["ranks"] for entry in entries}

    assert listed() == {"./app --steps 3": 3, "nightly": 3, "(damaged)": None}
    assert sharedmap("cache", "clear", "weekly").returncode == 2
    assert sharedmap("cache", "clear", "nightly").stdout.startswith("Removed 1 profile from")
    assert listed() == {"./app --steps 3": 3, "(damaged)": None}
    assert sharedmap("cache", "clear").stdout.startswith("Removed 2 profiles from")
    assert sharedmap("cache").stdout.startswith("There are no profiles in")
    assert cached_libraries() == []
