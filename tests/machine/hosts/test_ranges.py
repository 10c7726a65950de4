import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.hosts.ranges import count, expand, fold


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("n[08-11]", "n08 n09 n10 n11"),
        ("n[8-11]", "n8 n9 n10 n11"),
        ("n[098-101]", "n098 n099 n100 n101"),
        ("n[08-09,20]", "n08 n09 n20"),
        ("head,r[1-2]-n[1,3]-ib,fat7", "head r1-n1-ib r1-n3-ib r2-n1-ib r2-n3-ib fat7"),
        ("z,n[5,1-2],a,z", "z n5 n1 n2 a z"),
        ("192.0.2.[7-8]", "192.0.2.7 192.0.2.8"),
    ],
)
def test_lists_keep_their_order_and_padding(text, names):
    assert expand(text) == names.split()
    assert count(text) == len(names.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,n[3-1]", "the range '3-1' in 'n[3-1]' runs backwards"),
        ("a,n[1-2", "the brackets in 'n[1-2' do not pair up"),
        ("n1-2]", "the brackets in 'n1-2]' do not pair up"),
        ("n[[1-2]]", "do not pair up"),
        ("n[]", "'' in 'n[]' is not a range"),
        ("n[a-c]", "'a-c' in 'n[a-c]' is not a range"),
        ("n[1-8/2]", "'1-8/2' in 'n[1-8/2]' is not a range"),
        ("n[1-99999999999]", "more than 1,000,000 names"),
        ("a[1-999]b[1-999]c[1-999]", "more than 1,000,000 names"),
        ("n" * 300, "more than 255 characters"),
    ],
)
def test_a_list_that_is_not_understood_is_quoted(text, message):
    with pytest.raises(InputError) as error:
        expand(text)
    assert message in str(error.value)


def test_folding():
    names = ["n08", "n09", "n10", "head", "n20", "g1.r7.example", "g2.r7.example"]
    assert fold(names) == "n[08-10,20],head,g[1-2].r7.example"


@given(st.sets(st.text("a019-.", max_size=4).map(lambda text: f"{text}n")))
def test_folding_loses_no_name(names):
    assert sorted(expand(fold(sorted(names)))) == sorted(names)
