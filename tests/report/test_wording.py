import pytest

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.report.wording import change, percent, plural, verdict_on
from tests.report.jobs import placed


@pytest.mark.parametrize(
    ("matrix", "pe", "searched", "headline"),
    [
        ({(0, 2): 1}, [0, 2, 1, 3], True, "This placement cuts the communication cost by 90%."),
        (
            {(0, 1): 1},
            [0, 2, 1, 3],
            False,
            "This placement costs 900% more than the default order.",
        ),
        ({(0, 1): 1}, [1, 0, 2, 3], False, "This placement costs the same as the default order."),
        ({(0, 1): 1}, [0, 1, 2, 3], True, "Nothing to gain: keep the default order."),
        ({(0, 2): 1}, [0, 1, 2, 3], False, "This placement is the default order."),
        ({}, [0, 1, 2, 3], True, "Nothing to gain: keep the default order."),
        (
            {(0, 2): 1, (0, 3): 179},
            [0, 2, 1, 3],
            True,
            "Little to gain: the communication cost falls by 0.5%.",
        ),
    ],
)
def test_the_headline_claims_only_what_is_known(matrix, pe, searched, headline):
    traffic = Traffic([[matrix.get((i, j), 0) for j in range(4)] for i in range(4)])
    placement = placed(traffic, Machine.uniform("2:2"), pe)
    assert verdict_on(placement, searched=searched).headline == headline


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (0.0001, "under 0.1%"),
        (0.075, "7.5%"),
        (0.57, "57%"),
        (0.996, "99.6%"),
        (0.99999, "over 99.9%"),
        (1, "100%"),
        (14.62, "1,462%"),
    ],
)
def test_a_share_is_never_rounded_to_nothing_or_everything(share, text):
    assert percent(share) == text


def test_badges():
    assert change(0, 0) == ("same", "no change")
    assert change(10_000, 9_999) == ("same", "about the same")
    assert change(0, 5) == ("worse", "new")
    assert change(4, 5) == ("worse", "25% more")
    assert change(4, 1) == ("better", "75% less")


def test_plurals_of_level_names():
    names = ["rack", "switch", "chassis", "L3", "tier5"]
    assert list(map(plural, names)) == ["racks", "switches", "chassis", "L3 caches", "tier5 groups"]
