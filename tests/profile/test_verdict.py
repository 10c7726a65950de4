"""When a recorded job is moved, and what is said of it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sharedmap_mpi import Machine, place
from sharedmap_mpi.report.summary import brief_summary
from sharedmap_mpi.traffic.collectives.traffic import under_launcher
from sharedmap_mpi.traffic.formats.profile import format_profile
from sharedmap_mpi.traffic.recorded import Collective
from sharedmap_mpi.verdict.scenarios import uncertainty_reason
from tests.profile.made_up import halo_profile, measured

HOSTS = "# rack=a\nn0 slots=4\nn1 slots=4\n# rack=b\nn2 slots=4\nn3 slots=4\n"
MB = 10**6


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hosts").write_text(HOSTS)
    return Machine.from_hostfile("hosts", node="1x4")


def network(placement):
    return {c.level: (c.before / MB, c.after / MB) for c in placement.crossings[-2:]}


def test_a_halo_is_moved_unless_a_heavy_all_reduce_would_suffer(machine):
    alone = place(halo_profile(4, allreduce=8).traffic(), machine)
    assert network(alone)["node"] == pytest.approx((32, 0), abs=0.01)
    heavy = place(halo_profile(4, allreduce=20 * MB).traffic(), machine)
    assert all(after <= before for before, after in network(heavy).values())
    assert (heavy.pe // 4 == heavy.pe[np.arange(16) ^ 1] // 4).all()


def test_the_same_job_is_moved_where_the_library_reduces_within_each_host_first(machine):
    profile = halo_profile(4, library="MPICH 4.2.0", allreduce=20 * MB)
    assert network(place(profile.traffic(), machine))["node"] == pytest.approx((152, 120))


def test_all_gathers_gain_only_where_the_algorithm_is_known_to_allow_it(machine):
    def moved(library, launcher="", settings=()):
        traffic = halo_profile(volume=0, library=library, allgather=MB).traffic()
        return place(under_launcher(traffic, launcher, settings), machine)

    assert network(moved("Open MPI 4.1.4", "openmpi4")) == {"node": (192, 48), "rack": (128, 16)}
    assert not moved("MPICH 4.2.0").moved
    assert not moved("Open MPI 4.1.4", "mpich").moved
    assert not moved("Open MPI 4.1.4", settings=["coll_tuned_allgather_algorithm=4"]).moved
    assert not moved("Open MPI 6.0.0").moved


def test_hosts_are_arranged_for_a_route_that_follows_them():
    machine = Machine.uniform("4:1:4:4")
    profile = halo_profile(volume=0, ranks=64, library="Open MPI 5.0.3", allgather=MB)
    before, after = network(place(profile.traffic(), machine))["rack"]
    assert after <= before / 2


@pytest.mark.parametrize("left_out, moves", [(1000, True), (40 * MB, False)])
def test_bytes_that_were_left_out_are_a_risk(machine, left_out, moves):
    placement = place(replace(halo_profile(4), left_out=left_out).traffic(), machine)
    assert bool(placement.moved) == moves
    assert moves or "does not account for" in placement.warnings[0]


def test_a_gain_within_the_noise_moves_nothing(machine):
    assert not place(halo_profile(4, 1000, alltoall=MB).traffic(), machine).moved


@pytest.mark.parametrize(
    "sent, moves, unsure",
    [(33, True, None), (50, True, "explains only 64%"), (200, False, None), (1, True, None)],
)
def test_the_counters_decide_how_far_a_profile_is_believed(machine, sent, moves, unsure):
    placement = place(measured(halo_profile(4), sent=sent * MB).traffic(), machine)
    effect, _ = brief_summary(placement)
    assert bool(placement.moved) == moves
    assert (
        (unsure in effect and "less" not in effect)
        if unsure
        else uncertainty_reason(placement) is None
    )
    assert moves or "explains only 16%" in placement.warnings[0]


def test_the_brief_summary_puts_a_gain_in_proportion(machine):
    profile = measured(halo_profile(4))
    profile = replace(profile, collectives=(Collective("alltoall", 0, 1, MB // 2),))
    assert brief_summary(place(profile.traffic(), machine)) == (
        "it may save 0% to 7% of the run time; "
        "MPI took 25% of the recorded run, waiting for the network or for other ranks",
        [
            "traffic between nodes falls from 128 MB to 96 MB (25% less), and "
            "between racks falls from 80 MB to 64 MB (20% less), of 152 MB in all"
        ],
    )


def test_the_wrapper_counts_the_headers_of_small_messages_and_a_table_of_payloads_is_unsure(
    machine,
):
    profile = replace(halo_profile(4), collectives=(Collective("barrier", 0, 2000, 0),))
    placement = place(profile.traffic(), machine)
    assert "between nodes falls from 40.3 MB to 8.32 MB (79% less)" in brief_summary(placement)[0]
    assert "headers" in uncertainty_reason(placement)


@pytest.mark.parametrize(
    "profile, verdict",
    [
        (halo_profile(4, allreduce=20 * MB), "more than the default order"),
        (replace(halo_profile(4), left_out=600 * MB), "Unsure of any gain"),
    ],
)
def test_no_command_claims_the_gain_of_the_halo_alone(machine, sharedmap, profile, verdict):
    Path("halo.mtx").write_text(format_profile(halo_profile(4)))
    Path("whole.mtx").write_text(format_profile(profile))
    node = ("--node", "1x4")
    tempting = sharedmap("rankfile", "hosts", "--matrix", "halo.mtx", "-o", "ranks", *node)
    assert "cuts the busiest link's time" in tempting.stderr
    judged = sharedmap("evaluate", "whole.mtx", "ranks", "--hostfile", "hosts", *node)
    assert verdict in judged.stderr and "% less" not in judged.stderr
    options = ("--matrix", "whole.mtx", "--json", "--report", "page.html", *node)
    facts = json.loads(sharedmap("rankfile", "hosts", *options).stdout)
    assert facts["cost"] > 0.8 * facts["default_cost"]
    assert "traffic between nodes stops" not in Path("page.html").read_text()
