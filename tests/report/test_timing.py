"""What the summary and the page say in terms of time."""

from dataclasses import replace

import numpy as np
import pytest

from sharedmap_mpi import Traffic, place
from sharedmap_mpi.report.page import page_text
from sharedmap_mpi.report.summary import brief_summary, facts, summary_lines
from sharedmap_mpi.traffic.recorded import Measures, RankUsage
from sharedmap_mpi.verdict.saving import run_saving
from tests.profile.made_up import halo_profile
from tests.report.jobs import placed, racked

MACHINE = racked(("n0", "a"), ("n1", "a"), ("n2", "b"), ("n3", "b"), node="1x4")
# In a ring of ranks that are dealt out in turn, each card carries 8 GB and each uplink 8 GB.
DEALT = np.arange(16) % 4 * 4 + np.arange(16) // 4


def ring(share, machine=MACHINE, slowest_ms=0):
    """A recorded ring, in order instead of dealt out: cards and uplinks then carry 2 GB."""
    nothing, ones = ("",) * 16, np.ones(16, np.int64)
    usage = RankUsage(*[nothing] * 5, ones, np.append(slowest_ms, 0 * ones[1:]), ones)
    profile = replace(halo_profile(1, 10**9), measures=Measures(10.0, share, usage=usage))
    return replace(placed(profile.traffic(), machine, range(16)), default_pe=DEALT)


def test_at_most_the_time_in_mpi_shrinks_as_the_busiest_link_does():
    saving = run_saving(ring(0.4))
    assert saving.high == pytest.approx(0.4 * 0.75)
    assert 0 < saving.low < 0.005
    assert summary_lines(ring(0.4))[:2] == [
        "This placement may save 0% to 30% of the run time.",
        "MPI took 40% of the recorded run, waiting for the network or for other ranks.",
    ]
    assert "<h1>This placement may save 0% to 30% of the run time.</h1>" in page_text(ring(0.4))
    assert facts(ring(0.4))["run_saved"] == [saving.low, saving.high]


def test_measured_links_raise_the_least_saving_and_show_that_the_network_limits_the_job():
    hosts = tuple(replace(host, bandwidth=1e9, uplinks=((1, 1),)) for host in MACHINE.hosts)
    assert brief_summary(ring(0.9, replace(MACHINE, hosts=hosts)))[0] == (
        "it may save 30% to 68% of the run time; "
        "the network limits the job: MPI took 90% of the recorded run"
    )


@pytest.mark.parametrize(
    "share, slowest_ms, high, limit",
    [(0.04, 0, 0.03, "computing"), (0.8, 9000, 0.075, "slowest rank")],
)
def test_computing_is_not_saved(share, slowest_ms, high, limit):
    saving = run_saving(ring(share, slowest_ms=slowest_ms))
    assert (saving.high, saving.limit) == (pytest.approx(high), limit)


def test_a_placed_run_predicts_the_same_saving_as_the_bare_run_did():
    again = ring(0.1 / 0.7)  # of 10 s, 6 s of computing and 1 s of waiting are left
    again.traffic.was_placed = True
    assert run_saving(again).high == pytest.approx(run_saving(ring(0.4)).high)


def test_a_placed_run_promises_no_more_than_bare_runs_spent_in_mpi():
    again = ring(0.3)
    again.traffic.was_placed = True
    assert run_saving(again).high > 0.45
    again.traffic.bare_mpi_share = 0.4
    assert run_saving(again).high == 0.4


def test_a_given_matrix_shows_its_busiest_link():
    matrix = Traffic.grid([16], periodic=True).to_scipy()
    placement = replace(placed(Traffic(matrix), MACHINE, range(16)), default_pe=DEALT)
    assert summary_lines(placement)[-2:] == [
        "The busiest link is the card of n0, or the uplink of a if uplinks are thin.",
        "This placement cuts the busiest link's time by 75%.",
    ]
    assert brief_summary(placement)[1] == ["the busiest link takes 75% less time"]
    assert facts(placement)["communication_saved"] == pytest.approx([0.75, 0.75])


def test_a_cheaper_but_slower_placement_is_not_called_a_gain():
    matrix = np.zeros((8, 8))
    matrix[[0, 6, 2, 3, 2, 4], [1, 7, 4, 5, 0, 6]] = 20, 20, 3, 1, 9, 9
    machine = racked(*((f"n{host}", "a") for host in range(4)), node="1x2")
    placement = place(Traffic(matrix), machine)
    assert placement.cost < placement.default_cost
    assert "the busiest link takes up to 38% longer" in summary_lines(placement)[-1]
