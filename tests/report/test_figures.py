import base64
import json
import zlib
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.report.charts import PlacedTraffic
from sharedmap_mpi.report.machine_map import machine_map
from sharedmap_mpi.report.machine_view import MachineView
from sharedmap_mpi.report.matrix_picture import matrix_picture
from sharedmap_mpi.report.page import page_text
from sharedmap_mpi.report.payload import volume_codes
from tests.report.jobs import noise, pairs, placed, racked


def flow_of(placement):
    return PlacedTraffic(placement, MachineView(placement.machine), placement.pe)


@st.composite
def placements(draw):
    if draw(st.booleans()):
        machine = Machine.uniform(draw(st.lists(st.integers(1, 3), min_size=1, max_size=6)))
    else:
        racks = draw(st.lists(st.sampled_from(["a", "b", "c"]), min_size=1, max_size=5))
        node = draw(st.sampled_from(["1x1", "1x2", "2x1", "2x2"]))
        machine = racked(*((f"n{i}", rack) for i, rack in enumerate(racks)), node=node)
    ranks = draw(st.integers(1, 12))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    traffic = Traffic(random.integers(-5, 9, (ranks, ranks)).clip(0))
    return placed(traffic, machine, random.integers(machine.size, size=ranks))


@settings(max_examples=60)
@given(placements())
def test_the_charts_agree_with_the_cost_and_with_a_plain_count(placement):
    flow, machine = flow_of(placement), placement.machine
    assert sum(cost for _, cost in flow.cost_by_tier) == placement.cost

    matrix = placement.traffic.to_scipy().toarray()
    for tier in flow.view.tiers[1:-1]:
        group = machine.groups[tier.level, placement.pe]
        sent, received = Counter(), Counter()
        for (i, j), volume in np.ndenumerate(matrix):
            if group[i] != group[j] and volume:
                sent[group[i]] += volume
                received[group[j]] += volume
        assert flow.leaving(tier) == sent.total()
        busiest = [volume for _, volume in (sent | received).most_common(5)]
        assert [uplink.volume for uplink in flow.busiest_uplinks(tier)] == busiest


def test_the_matrix_follows_the_tree_and_not_the_hostfile():
    picture = matrix_picture(flow_of(pairs()))
    slots = [(1, "ash"), (5, "ash"), (3, "oak"), (4, "oak"), (0, "elm"), (2, "elm")]
    assert picture["rows"] == [f"rank {rank} on {host}" for rank, host in slots]
    squares = [divmod(square, 6) for square in np.cumsum(picture["squareSteps"])]
    assert squares == [(0, 1), (2, 3), (4, 5), (5, 0)]
    assert [list(starts) for starts in picture["borders"]] == [[0, 2, 4], [0, 4]]


def test_a_large_matrix_is_summed_into_squares():
    ring = placed(Traffic.grid((1024,), periodic=True), Machine.uniform("4:256"), range(1024))
    picture = matrix_picture(flow_of(ring))
    assert (picture["step"], len(picture["rows"])) == (4, 256)
    assert Counter(picture["volumes"].tolist()) == {500: 256, 0: 512}  # the codes of 6 and 1


def test_volume_codes_keep_three_digits():
    volumes = np.array([1, 9.99, 9.996, 10, 0.1, 123_456, 5e-324])
    assert volume_codes(volumes).tolist() == [0, 899, 900, 900, -900, 4523, -324 * 900 + 394]


def test_the_map_keeps_the_busiest_partners_that_fit():
    placement = noise(300, 30_000, "10:30")
    flows = [flow_of(placement)]
    assert machine_map(flows, 10**7).complete
    assert machine_map(flows, 100) is None

    cut = machine_map(flows, 20_000)
    assert not cut.complete
    assert 10_000 < len(cut.slots + cut.partners) <= 20_000
    matrix = placement.traffic.to_scipy().toarray()
    busiest = np.argsort(-(matrix + matrix.T)[0, 1:])[: cut.partners_listed] + 1
    partners = json.loads(zlib.decompress(base64.b64decode(cut.partners)))
    assert partners["offsets"][: cut.partners_listed] == busiest.tolist()


def test_a_dense_matrix_stays_under_three_megabytes():
    random = np.random.default_rng(0)
    traffic = Traffic(10 ** random.uniform(-6, 12, (1024, 1024)))
    page = page_text(placed(traffic, Machine.uniform("16:2:32"), random.permutation(1024)))
    assert len(page.encode()) < 3_000_000
    assert "To keep the page small, it lists at most" in page


def test_a_job_too_large_to_map_says_so():
    page = page_text(noise(400_000, 10_000, "50:2:4000"))
    assert "The map is left out: 400,000 ranks on 400,000 PEs" in " ".join(page.split())


@pytest.mark.parametrize("length", [49_000, 5_000_000])
def test_a_long_command_is_whole_or_left_out(length):
    page = page_text(pairs(), commands=[["mpiexec", "x" * length]])
    assert ("x" * length in page) == (length < 50_000) == ("command is left out" not in page)
    assert len(page) < 100_000
