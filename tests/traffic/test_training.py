"""Who talks to whom in a training job."""

import itertools

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.traffic.training import parse_training, training_traffic

SMALL = ",layers=4,hidden=16,seq=8,microbatches=3"
ACTIVATIONS = 3 * 8 * 16 * 2  # bytes in a step
WEIGHTS = 12 * 4 * 16**2


def sent(text):
    matrix = training_traffic(parse_training(text + SMALL)).to_scipy().tocoo()
    return dict(zip(zip(matrix.row, matrix.col, strict=True), matrix.data, strict=True))


def test_megatrons_order_and_volumes():
    def rank(tp, dp, pp):
        return tp % 4 + 4 * (dp % 3 + 3 * pp)

    expected = {}
    for tp, dp, pp in itertools.product(range(4), range(3), range(2)):
        me = rank(tp, dp, pp)
        expected[me, rank(tp + 1, dp, pp)] = 2 * 8 * ACTIVATIONS * 3 // 4
        expected[me, rank(tp, dp + 1, pp)] = 2 * 2 * WEIGHTS * 4 // (3 * 4 * 2)
        expected[me, rank(tp, dp, 1 - pp)] = ACTIVATIONS // 4
    assert sent("tp=4,pp=2,dp=3") == expected


def test_the_other_order_puts_the_stages_side_by_side():
    assert {to for me, to in sent("tp=2,pp=2,dp=3,order=tp-pp-dp") if me == 0} == {1, 2, 4}


def test_gradients_are_summed_over_dp_and_cp_together():
    found = sent("cp=2,dp=2")
    assert set(found) == {(0, 1), (1, 2), (2, 3), (3, 0), (1, 0), (3, 2)}
    assert found[1, 2] == 2 * 3 * WEIGHTS * 4 // 4


def test_experts_cut_the_same_ranks_a_second_way():
    assert parse_training("tp=2,dp=8,ep=4").ranks == 16
    assert {to for me, to in sent("tp=2,dp=8,ep=4") if me == 1} == {0, 3, 5, 7, 9}


def test_experts_with_their_own_tp_form_megatrons_groups():
    def peers(text, rank):
        return {to for me, to in sent(text) if me == rank}

    # Rank 9 has the experts' group 8 to 15, and rank 1 holds the same experts. Its dp ring goes on.
    assert peers("tp=4,ep=8,etp=1,dp=4", 9) == {8, *range(10, 16), 1, 13}
    # Rank 1 shares its experts with rank 0, and exchanges tokens with 3, 5 and 7.
    assert peers("tp=4,ep=4,etp=2,dp=4", 1) == {0, 3, 5, 7, 9, 2}
    assert sent("tp=2,ep=2,etp=2,dp=4") == sent("tp=2,ep=2,dp=4")


def test_dp_is_what_the_job_leaves():
    assert parse_training(" TP = 8, pp=4 ", ranks=512).dp == 16
    assert sent("dp=1") == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "takes tp, pp, dp"),
        ("tp=8,mp=2", "not 'mp'"),
        ("tp=0", "'tp=0' in --training is not a number from 1"),
        ("tp=2,tp=2", "tp twice"),
        ("tp=7", "a multiple of 7 ranks, but the job has 64"),
        ("dp=4,ep=3", "ep=3 in --training must divide"),
        ("tp=2,dp=2,order=tp-pp", "must name each kind that is used"),
        ("dp=999999999", "too large a job"),
    ],
)
def test_bad_layouts(text, message):
    with pytest.raises(InputError, match=message):
        parse_training(text, ranks=64)
