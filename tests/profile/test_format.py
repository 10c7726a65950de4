"""The profile file: what it holds, how it is weighed, and what is refused."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import mmread

from sharedmap_mpi import InputError, read_traffic
from sharedmap_mpi.profile.total import add_profiles
from sharedmap_mpi.traffic.formats.profile import VERSION, Profile, format_profile, parse_profile
from tests.cluster import ROOT
from tests.profile.jobs import pairs_of, read_profile
from tests.profile.made_up import halo_profile
from tests.profile.recording import collectives_of

STORED = Path(__file__).with_name("stored")
SAMPLE = (STORED / "profile-v1.mtx").read_text()
PAIR_COLUMNS = ("sources", "targets", "volumes", "messages")
PAIRS = {(0, 1): (6_000_000_000, 3), (1, 0): (0, 50), (1, 1): (8, 1), (2, 0): (400, 2)}


def saved(folder, text, name="p.mtx"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_stored_profile_of_every_version_opens_whole(version):
    profile = read_profile(STORED / f"profile-v{version}.mtx")
    assert (profile.size, pairs_of(profile)) == (3, PAIRS)
    assert (profile.program, profile.partial, profile.left_out) == ("./app --steps 3", "", 24)


def test_what_is_written_today_is_the_stored_profile_of_this_version():
    path = STORED / f"profile-v{VERSION}.mtx"
    assert format_profile(read_profile(path)) == path.read_text()


def test_version_2_holds_collectives_and_measures():
    profile = read_profile(STORED / "profile-v2.mtx")
    assert collectives_of(profile) == {
        ("allreduce", (0, 1, 2), 0, True, 30, 240, None),
        ("bcast", (2, 0), 1, False, 2, 4096, None),
        ("allgatherv", (0, 1, 2), 0, True, 1, 600, (100, 200, 300)),
    }
    seen = profile.measures
    assert (seen.seconds, seen.mpi_share, seen.sent) == (12.5, 0.25, (9000, 7000))
    assert (profile.library, seen.host_of_rank.tolist()) == ("Open MPI 4.1.4", [0, 0, 1])


def test_version_3_holds_what_each_rank_used_and_older_ones_count_as_not_measured():
    seen = read_profile(STORED / "profile-v3.mtx").measures
    used = seen.usage
    assert used.executables == ("/opt/my app", "/opt/my app", "/opt/io")
    assert (used.cpus, used.slot_cpus) == (("0-3", "4-7", "0-3"), ("0-7",) * 3)
    assert (used.gpus, used.slot_gpus) == (("0", "1", ""), ("",) * 3)
    assert (used.threads.tolist(), used.compute_ms.tolist()) == ([4, 4, 0], [37000, 36500, 20])
    assert (used.memory.tolist(), seen.call_rate) == ([5_000_000_000, 900_000, 800_000], 7.25)
    older = read_profile(STORED / "profile-v2.mtx").measures
    assert (older.usage, older.call_rate) == (None, None)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("threads: 4 4 0", "threads: 4 4", "line 20: it has 3 ranks, but 'busy threads' for 2"),
        ("% compute ms: 37000 36500 20\n", "", "it has 3 ranks, but 'compute ms' for 0"),
        ("900000 ", "-900000 ", "line 22: expected whole numbers"),
        ("gpus: 1 for 1", "gpus: 1 for 3", "line 18: expected ranks from 0 to 2"),
        ("gpus: 1 for 1", "gpus: 1", "line 18: expected a value, 'for', and ranks"),
    ],
)
def test_bad_usage_is_refused(tmp_path, old, new, message):
    text = (STORED / "profile-v3.mtx").read_text().replace(old, new)
    with pytest.raises(InputError, match=message):
        read_traffic(saved(tmp_path, text))


@settings(max_examples=30)
@given(st.lists(st.integers(0, 99), min_size=1, unique=True) | st.just(list(range(3, 99, 4))))
def test_a_group_keeps_its_order_in_a_profile_without_pairs(members):
    profile = replace(halo_profile(volume=0, ranks=100, bcast=8), groups=(np.array(members),))
    profile = replace(profile, **dict.fromkeys(PAIR_COLUMNS, np.zeros(0, int)))
    assert parse_profile(format_profile(profile).encode(), "p").groups[0].tolist() == members


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("0 has 0-2", "0 has 0-3", "line 12: expected ranks from 0 to 2"),
        ("0 has 0-2", "0 has 0-2/0", "line 12: expected ranks from 0 to 2"),
        ("1 has 2 0", "1 has 2 2", "line 13: expected group 1, with no rank twice"),
        ("1 has 2 0", "5 has 2 0", "line 13: expected group 1"),
        ("allreduce", "shuffle", "line 14: expected a kind"),
        ("group 1 root 1", "group 1 root 2", "line 15: expected a group of this profile"),
        ("group 1 root 1", "group 2 root 1", "line 15: expected a group of this profile"),
        ("100 200 300", "100 200", "line 17: expected a share for each member"),
        ("hosts: 0 0 1", "hosts: 0 1", "line 10: expected a host for each of 3 ranks"),
        ("12.500", "nan", "line 8: expected a number"),
        ("% collective: allreduce group 0 root 0 calls 30 bytes 240\n", "", "expected a share"),
    ],
)
def test_bad_collectives_and_measures_are_refused(tmp_path, old, new, message):
    text = (STORED / "profile-v2.mtx").read_text().replace(old, new)
    with pytest.raises(InputError, match=message):
        read_traffic(saved(tmp_path, text))


def test_collectives_add_up_with_their_groups():
    total = add_profiles([STORED / "profile-v2.mtx"] * 2)
    once = read_traffic(STORED / "profile-v2.mtx").weights
    assert (len(total.groups), total.traffic().weights.tolist()) == (4, (2 * once).tolist())


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_other_tools_read_the_bytes(version):
    matrix = mmread(STORED / f"profile-v{version}.mtx").toarray().tolist()
    assert matrix == [[0, 6_000_000_000, 0], [0, 8, 0], [400, 0, 0]]


ranks, counts = st.integers(0, 19), st.integers(0, 10**15)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(ranks, ranks, counts, counts), min_size=1, max_size=80),
    st.text("a 1%:\n\r\x1b\u2028\N{SNOWMAN}"),
)
def test_round_trip(entries, program):
    profile = replace(Profile.from_entries(20, *zip(*entries, strict=True)), program=program)
    text = format_profile(profile)
    assert pairs_of(parse_profile(text.encode(), "p")) == pairs_of(profile)
    assert max(len(line.encode()) for line in text.splitlines()) <= 1024


@pytest.mark.parametrize(
    "options, unit, matrix",
    [
        ({}, "bytes", [[0, 6_000_000_000, 0], [0, 8, 0], [400, 0, 0]]),
        ({"weigh": "messages"}, "messages", [[0, 3, 0], [50, 1, 0], [2, 0, 0]]),
        ({"weigh": "both"}, None, [[0, 6_000_030_000, 0], [500_000, 10_008, 0], [20_400, 0, 0]]),
        ({"latency": 2}, None, [[0, 6_000_000_006, 0], [100, 10, 0], [404, 0, 0]]),
    ],
)
def test_weighing(options, unit, matrix):
    traffic = read_traffic(STORED / "profile-v1.mtx", **options)
    assert (traffic.unit, traffic.to_scipy().toarray().tolist()) == (unit, matrix)


@pytest.mark.parametrize(
    "options", [{"weigh": "time"}, {"latency": -1}, {"weigh": "messages", "latency": 1}]
)
def test_senseless_weighing_is_refused(options):
    with pytest.raises(InputError):
        read_traffic(STORED / "profile-v1.mtx", **options)


@pytest.mark.parametrize(
    "old, new, warning",
    [
        ("complete", "partial, it was killed", "the profile is partial: it was killed."),
        ("% state: complete\n", "", "it does not say that the run finished"),
        ("left out: 24", "left out: 7000000000", "most of this program's data"),
    ],
)
def test_a_doubtful_profile_is_warned_about(tmp_path, old, new, warning):
    notes = []
    read_traffic(saved(tmp_path, SAMPLE.replace(old, new)), on_note=notes.append)
    assert len(notes) == 1 and warning in notes[0]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("version 1", "version 4", "is of version 4, and this sharedmap reads up to version 3"),
        ("3 1 400\n", "", "line 8: this line announces 4 entries, but 3 follow"),
        ("3 1 400", "3 1", "line 12: expected 3 numbers"),
        ("3 1 400", "4 1 400", "line 12: expected two ranks from 1 to 3"),
        ("3 1 400", "3 1 0.5", "line 12: expected two ranks"),
        ("3 1 400", "3 1 -4", "line 12: '-4' is negative"),
        ("3 3 4", "3 2 4", "line 8: expected the rank count twice"),
        ("3 50 1 2", "3 50 1", "4 entries but 3 message counts"),
        ("3 50 1 2", "3 x 1 2", "line 7: expected whole numbers"),
        (SAMPLE[SAMPLE.index("3 3 4") :], "", "cut off before its first entry"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_traffic(saved(tmp_path, SAMPLE.replace(old, new)))


def test_profiles_add_up(sharedmap, tmp_path):
    partial = SAMPLE.replace("complete", "partial, killed").replace("3 1 400", "3 2 400")
    (tmp_path / "b.gz").write_bytes(gzip.compress(partial.replace("\n", "\r\n").encode("utf-16")))
    done = sharedmap("profile", "-o", "sum.mtx", "--add", STORED / "profile-v1.mtx", "b.gz")
    total = read_profile(tmp_path / "sum.mtx")
    doubled = {pair: (2 * volume, 2 * count) for pair, (volume, count) in PAIRS.items()}
    assert pairs_of(total) == {**doubled, (2, 0): (400, 2), (2, 1): (400, 2)}
    assert (done.returncode, total.partial, total.left_out) == (0, "killed", 48)


@pytest.mark.parametrize(
    "old, new, message",
    [("3 3 4", "4 4 4", "it has 4 ranks, but"), ("sharedmap", "other", "it is not a profile")],
)
def test_unlike_files_are_not_added(sharedmap, tmp_path, old, new, message):
    other = saved(tmp_path, SAMPLE.replace(old, new))
    done = sharedmap("profile", "-o", "sum.mtx", "--add", STORED / "profile-v1.mtx", other)
    assert (done.returncode, (tmp_path / "sum.mtx").exists()) == (2, False)
    assert message in done.stderr


def test_the_example_profile_is_a_halo_on_64_ranks():
    profile = read_profile(ROOT / "examples/halo-64.mtx")
    assert list(pairs_of(profile).values()) == [(20 * 65536, 20)] * (64 * 4)
