import json

import numpy as np
import pytest

from sharedmap_mpi.cli.main import main
from sharedmap_mpi.probe.run import NetworkTimes
from sharedmap_mpi.probe.timings import Sampler
from tests.cluster import LAUNCHERS


def survey_of(paths, level_times, noise=0.05, seed=0):
    """Probe an imagined network, where `level_times[n]` is for hosts that differ in n groups."""
    random = np.random.default_rng(seed)

    def timed(a, b):
        times = level_times[sum(x != y for x, y in zip(paths[a], paths[b], strict=True))]
        return np.array(times) * (1 + random.exponential(noise, 2))

    sampler, pairs, seconds = Sampler(len(paths)), [], []
    while batch := sampler.next_batch():
        pivot, hosts = batch
        first = [timed(pivot, host) for host in hosts]
        sampler.add(hosts, first)
        pairs += [(pivot, host) for host in hosts]
        seconds += [(times, timed(pivot, host)) for host, times in zip(hosts, first, strict=True)]
    hosts = [f"h{number}" for number in range(len(paths))]
    return NetworkTimes.from_report(
        {"hosts": hosts, "inside": {}, "pairs": pairs, "seconds": seconds}
    )


def partition(labels):
    return {frozenset(i for i, x in enumerate(labels) if x == label) for label in labels}


def test_ragged_racks_and_islands_are_found_from_a_sample():
    racks = np.random.default_rng(0).permutation(np.repeat(range(12), [1, 2, 15, 22] * 3))
    paths = [(rack // 4, rack) for rack in racks]
    survey = survey_of(paths, [(1, 100), (2, 100), (2, 500)], noise=0.02)
    found = list(survey.paths.values())
    assert partition(found) == partition(paths)
    assert partition([path[0] for path in found]) == partition(racks // 4)
    assert survey.distances == pytest.approx({"rack": 100, "island": 200, "cluster": 1000}, 0.02)
    assert survey.pairs < len(paths) ** 2 / 2 / 6


@pytest.mark.parametrize("hosts", [2, 3, 4, 9, 40])
@pytest.mark.parametrize("noise", [0, 0.05, 0.2])
def test_noise_makes_no_groups(hosts, noise):
    for seed in range(20):
        survey = survey_of([()] * hosts, [(1, 100)], noise, seed)
        assert "no clear groups" in survey.summary()
        assert survey.facts()["racks"] == []


def test_a_line_of_hosts_makes_no_groups():
    # Neighbours are near, but no group is near throughout.
    pairs = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3)]
    seconds = [[(1, 100)] * 2] * 3 + [[(5, 500)] * 2] * 3
    report = {"hosts": list("abcd"), "inside": {}, "pairs": pairs, "seconds": seconds}
    assert NetworkTimes.from_report(report).facts()["racks"] == []


def test_a_gap_in_one_pass_only_makes_no_groups():
    seconds = [[(1, 100), (5, 500)], [(5, 500)] * 2, [(5, 500)] * 2]
    pairs = [(0, 1), (0, 2), (1, 2)]
    report = {"hosts": list("abc"), "inside": {}, "pairs": pairs, "seconds": seconds}
    assert NetworkTimes.from_report(report).facts()["racks"] == []


def test_the_keys_that_json_prints(monkeypatch, capsys):
    times = survey_of([(0,), (0,), (1,), (1,)], [(1, 100), (4, 400)])
    monkeypatch.setattr("sharedmap_mpi.probe.run.probe_hosts", lambda *_: times)
    assert not main(["probe", "--host", "a,b", "--launcher", str(LAUNCHERS["mpich"]), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert {"racks", "pairs", "levels"} <= printed.keys()
    assert {"level", "short_seconds", "long_seconds", "distance"} <= printed["levels"][0].keys()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing"], 2, "missing: cannot read"),
        (["--host", "a:4"], 2, "no network to time on one host"),
        (["--", "xrun", "-n", "4"], 2, "xrun is not mpirun"),
        (["--patience", "0"], 2, "--patience must be"),
        (["--host", "a,b", "--", "mpirun"], 2, "both hosts and a launcher"),
        (["--", LAUNCHERS["mpich"], "-n", "2"], 2, "no network to time"),
        (["--", LAUNCHERS["mpich"], "-n", "2", "-wdir", "missing"], 1, "the probe did not run"),
    ],
)
def test_a_probe_that_cannot_work_says_why_and_writes_nothing(
    sharedmap, tmp_path, arguments, status, message
):
    done = sharedmap("probe", "-o", "found", *arguments, env={"UCX_TLS": "self,sm"})
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr
    assert not (tmp_path / "found").exists()
