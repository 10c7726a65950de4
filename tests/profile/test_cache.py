"""What identifies a run, and the cache that is kept under that identity."""

import errno
import gzip
import json
import os
import re
import shutil
from hashlib import sha256
from pathlib import Path

import pytest

from sharedmap_mpi.errors import SharedMapError
from sharedmap_mpi.profile.cache import store
from sharedmap_mpi.profile.folders import cache_folder, is_shared
from sharedmap_mpi.profile.recorder.library import cached_libraries, install_library
from tests.profile.jobs import pairs_of, read_profile
from tests.profile.made_up import halo_profile, look_up, make_workplace, record

STORED = Path(__file__).with_name("stored")
PROFILE = read_profile(STORED / "profile-v1.mtx")


@pytest.fixture(autouse=True)
def workplace(cache_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_workplace()


def is_known(line, name=None):
    return look_up(line, name).traffic is not None


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_cache_of_every_version_is_found_and_opens_whole(cache_home, version):
    shutil.copytree(STORED / f"cache-v{version}", cache_home / "sharedmap", dirs_exist_ok=True)
    for run in (["-n 3 ./app --steps 3"], ["./app --steps 3"], ["-n 3 ./other", "nightly"]):
        found = look_up(*run).lookup.profile
        assert (found.size, pairs_of(found), found.left_out) == (3, pairs_of(PROFILE), 24)


def test_an_entry_of_version_1_is_not_trusted_past_a_newer_input_and_gets_a_successor():
    identity = json.dumps([3, [[], [sha256(Path("app").read_bytes()).hexdigest(), "--", "input"]]])
    entry = cache_folder("profiles") / f"{sha256(identity.encode()).hexdigest()[:20]}.mtx.gz"
    entry.write_bytes(gzip.compress((STORED / "profile-v1.mtx").read_bytes()))
    assert is_known("-n 3 ./app input")
    os.utime(entry, (0, 0))
    assert look_up("-n 3 ./app input").why_no_traffic.message.startswith("input changed")
    successor = record("-n 3 ./app input", PROFILE).path
    assert (entry.exists(), successor.exists(), is_known("-n 3 ./app input")) == (False, True, True)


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
def test_code_is_part_of_a_build_and_data_is_not(program, file, matters):
    before = look_up(f"-n 2 {program}").identity.version_2_key
    Path(file).write_text("#!/bin/sh\nchanged\n")
    assert (look_up(f"-n 2 {program}").identity.version_2_key != before) == matters


def test_arguments_and_rank_counts_matter():
    lines = ["-n 4 ./app", "-n 5 ./app", "-n 4 ./app x", "-n 4 ./app xy", "-n 4 ./app x y"]
    lines += ["-n 1 ./app : -n 3 ./app x", "-n 3 ./app : -n 1 ./app x"]
    for line in lines:
        assert not is_known(line)
        record(line, halo_profile(1 + (" x" in line), ranks=5 if "5" in line else 4))
        assert is_known(line)
    record("-n 4 ./app", halo_profile(ranks=4), "name")
    assert is_known("-n 4 ./other x", "name") and not is_known("-n 5 ./app", "name")


def test_hosts_and_the_programs_path_do_not_matter():
    record("-n 16 --host a:16 ./app", halo_profile())
    assert is_known("-np 16 --host b:8,c:8 elsewhere/app")


def test_a_single_rank_is_left_alone():
    assert look_up("-n 1 ./app").why_no_traffic.code == "single-rank"


@pytest.mark.parametrize("position", [-20, 40])
def test_one_changed_bit_is_noticed(position):
    entry = record("-n 3 ./app", PROFILE).path
    content = bytearray(entry.read_bytes())
    content[position] ^= 1
    entry.write_bytes(content)
    assert look_up("-n 3 ./app").why_no_traffic.code == "profile-damaged"


@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.EACCES])
def test_an_entry_that_cannot_be_opened_just_now_is_kept(monkeypatch, number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    record("-n 3 ./app", PROFILE)
    with monkeypatch.context() as patch:
        patch.setattr(gzip, "open", fail)
        reason = look_up("-n 3 ./app").why_no_traffic
    assert (reason.code, reason.message.endswith(os.strerror(number))) == ("cache-unusable", True)
    assert is_known("-n 3 ./app")


def test_an_entry_of_a_newer_version_is_reported_and_kept():
    newer = (STORED / "profile-v1.mtx").read_bytes().replace(b"version 1", b"version 99")
    entry = record("-n 3 ./app", PROFILE).path
    entry.write_bytes(gzip.compress(newer))
    assert re.search("version 99.*Upgrade", look_up("-n 3 ./app").why_no_traffic.message)
    assert entry.exists()


@pytest.mark.parametrize("bound", ["MAX_ENTRIES", "MAX_BYTES"])
def test_the_entry_that_was_not_used_for_longest_makes_room(monkeypatch, bound):
    paths = [record("-n 3 ./app", PROFILE, name).path for name in "ab"]
    for seconds, path in enumerate(paths):
        os.utime(path, (seconds, seconds))
    monkeypatch.setattr(store, bound, 2.5 * (paths[0].stat().st_size if "BYTES" in bound else 1))
    assert is_known("-n 3 ./app", "a")
    paths.append(record("-n 3 ./app", PROFILE, "c").path)
    assert [path.exists() for path in paths] == [True, False, True]


def test_the_cache_is_made_private_and_a_strangers_is_refused(cache_home, monkeypatch):
    (cache_home / "sharedmap").mkdir(exist_ok=True)
    (cache_home / "sharedmap").chmod(0o777)
    assert cache_folder("profiles").parent.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: cache_home.stat().st_uid + 1)
    with pytest.raises(SharedMapError, match="belongs to another user"):
        cache_folder("profiles")


def test_a_recorder_that_was_built_on_use_is_reused_unless_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr("sharedmap_mpi.profile.recorder.library._shipped", lambda build: None)
    install_library(tmp_path)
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
    (cache_folder("profiles") / "broken.mtx.gz").write_text("rubbish")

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
