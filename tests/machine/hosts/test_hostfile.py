import gzip

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.hosts.hostfile import parse_host_list, read_host_lines, read_hostfile


def slots(entries):
    return [(entry.name, entry.slots) for entry in entries]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ash slots=2 / elm slots=4 max_slots=8", [("ash", 2), ("elm", 4)]),
        ("ash max-slots=6 / elm count=3 / oak cpu=1", [("ash", 6), ("elm", 3), ("oak", 1)]),
        ("ash / elm", [("ash", None), ("elm", None)]),
        ("ash / elm / ash / elm / ash", [("ash", 3), ("elm", 2)]),
        ("ash / ash / elm", [("ash", 2), ("elm", 1)]),
        ("ash slots=2 / ash", [("ash", 3)]),
        ("ash:2 / elm:1 / ash:2", [("ash", 4), ("elm", 1)]),
        ("ash*2,elm*3", [("ash", 2), ("elm", 3)]),
        ("ash 4 all.q@ash UNDEFINED / elm 2 all.q@elm 0,0:0,1", [("ash", 4), ("elm", 2)]),
        ("n[09-10] slots=2", [("n09", 2), ("n10", 2)]),
        ("n[0-2] / ^n1", [("n0", None), ("n2", None)]),
        ("Ash:1 / ASH:2", [("Ash", 3)]),
        ("192.0.2.7 slots=2 / 192.0.2.8:3", [("192.0.2.7", 2), ("192.0.2.8", 3)]),
        ("2001:db8::7 slots=2 / [2001:db8::8]:3", [("2001:db8::7", 2), ("2001:db8::8", 3)]),
        ("w.r1.example:2 / w.r2.example:2", [("w.r1.example", 2), ("w.r2.example", 2)]),
        ("ash.lab.example:2 / ash:1", [("ash.lab.example", 3)]),
        ("3101 / 3102", [("3101", None), ("3102", None)]),
        ("3101 / 3101 / 3102", [("3101", 2), ("3102", 1)]),
        ("ash:ash:elm:elm", [("ash", 2), ("elm", 2)]),
    ],
)
def test_dialects(save, text, expected):
    assert slots(read_hostfile(save(text))) == expected


def test_lines_are_kept_apart_on_request(save):
    entries = read_host_lines(save("ash / ash / elm:2 / ash"))
    assert slots(entries) == [("ash", None), ("ash", None), ("elm", 2), ("ash", None)]


def test_words_for_the_launcher_are_kept(save):
    (entry,) = read_hostfile(save("ann@ash slots=2 max_slots=3 port=2222"))
    assert (entry.name, entry.login, entry.max_slots) == ("ash", "ann@ash", 3)
    assert entry.extras == ("port=2222",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ash slots=2 / ash slots=4", "line 2: ash is given slots= twice, on line 1 and line 2"),
        ("ash slots=2 / ash slots=2", "on line 1 and line 2"),
        ("ash / ash / ash / elm slot=4", "line 4: 'slot=4' is not understood"),
        ("ash elm", "line 1: 'elm' is not understood after the host 'ash'"),
        ("ash slots=two", "line 1: 'two' is not a number of slots"),
        ("ash slots=-1", "'-1' is not a number of slots"),
        ("ash slots=", "'' is not a number of slots"),
        ("ash:1000000000000", "is not a number of slots"),
        ("ash:60000 / ash:60000", "ash has more than 65,536 slots in all"),
        ("ash:2 slots=2", "the slots are given twice"),
        ("ash slots=4 max_slots=2", "slots=4 is above max_slots=2"),
        ("-n0", "'-n0' is not a host name"),
        ("n0$x", "'n0$x' is not a host name"),
        ("-x@n0", "'-x' is not a user name"),
        ("ash,4", "'4' is not a host name"),
        (":4", "':4' has no host name"),
        ("ash / n[3-1]", "line 2: the range '3-1'"),
        ("n[1-99999999999]", "line 1: more than 1,000,000 hosts"),
        ("a[1-900000] / b[1-900000]", "line 2: more than 1,000,000 hosts"),
        ("# only a comment", "it names no hosts"),
        ("w.a.example / w.b.example / w", "line 3: w could be any of w.a.example, w.b.example"),
        ("# rack=a / n0 / # rack=b / n0", "n0 is in two different groups, on line 2 and line 4"),
        ("# rack=a rack=b / n0", "line 1: rack= is given twice"),
        ("n0 rack=a rack=b", "line 1: rack= is given twice"),
        ("n0 rack=Row 1", "line 1: '1' is not understood"),
        ('# rack="Row" 1 / n0', "line 1: '1' follows the closing quote"),
        ("# rack=r1 upper / a / # rack=r1 lower / b", "line 3: 'r1 upper' and 'r1 lower' may be"),
        ("0 / 0 / 1 / 1", "line 1: '0' is not a host name, but a number"),
        ("# rack=a " + " ".join(f"k{i}=x" for i in range(70)), "more than 64 levels"),
        ("SwitchName=s0 Nodes=n0", "this is a switch file"),
    ],
)
def test_bad_files(save, text, message):
    path = save(text)
    with pytest.raises(InputError) as error:
        read_hostfile(path)
    assert str(error.value).startswith(str(path))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "paths"),
    [
        ("# island=i0 rack=r1 / a / # rack=r2 / b", [("i0", "r1"), ("i0", "r2")]),
        ("# rack=r1 island=i0 / a", [("i0", "r1")]),
        ("# rack=r1 / # island=i0 / a", [("i0", "r1")]),
        ("# island=i0 rack=r1 / a / # island=i1 / b", [("i0", "r1"), ("i1", "")]),
        ("# island=i0 rack=r1 / a / # island=i0 / b", [("i0", "r1"), ("i0", "r1")]),
        ("a / # rack=r1 / b / # rack= / c", [(), ("r1",), ()]),
        ("# rack=r1 / a / # the new ones: rack=r2 / # b slots=4 / # np=8 / c", [("r1",), ("r1",)]),
        ("# rack=r1 (bought last year) / a", [("r1",)]),
        ('# rack="row 1" / a / b rack="row 2"', [("row 1",), ("row 2",)]),
        ("# rack=Row 1 / a / # rack=Row 2 / b", [("Row 1",), ("Row 2",)]),
        ("# rack=Row #1 / a / # rack=r2 #3 is broken / b", [("Row #1",), ("r2",)]),
        ("# rack=Row (A) / a / # rack=Row (B) / b", [("Row (A)",), ("Row (B)",)]),
        ("# island=Hall A, rack=Row 1 # old / a", [("Hall A", "Row 1")]),
        ("# rack=r1 / a # rack=r2 / b rack=r3 / c", [("r2",), ("r3",), ("r1",)]),
        ("# building=b rack=r chassis=c / a", [("b", "r", "c")]),
    ],
)
def test_annotations(save, text, paths):
    assert [entry.path for entry in read_hostfile(save(text))] == paths


def test_names_that_differ_only_in_a_remark_get_a_warning(save, capsys):
    entries = read_hostfile(save("# rack=r1 (left) / a / # rack=r1 (right) / b"))
    assert [entry.path for entry in entries] == [("r1",), ("r1",)]
    assert "'r1 (left)' and 'r1 (right)' are taken for one rack" in capsys.readouterr().err


CLEAN = "# island=i0 rack=r1\nash slots=2\n# rack=r2\nelm slots=4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(" ", "\t").encode(),
        CLEAN.replace(" ", ";").encode(),
        CLEAN.replace("=", " = ").encode(),
        CLEAN.replace("slots", "Slots").replace("rack", "RACK").encode(),
        CLEAN.replace("\n", "  # as of May\n\n").encode(),
        f"# Our cluster\n{CLEAN.rstrip()}".encode(),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(save, content):
    assert read_hostfile(save(content, "saved")) == read_hostfile(save(CLEAN))


def test_host_lists():
    entries = parse_host_list("b:4,a:4,n[0-1,5]:2,c")
    assert slots(entries) == [("b", 4), ("a", 4), ("n0", 2), ("n1", 2), ("n5", 2), ("c", None)]
    assert slots(parse_host_list("a,b,a")) == [("a", 2), ("b", 1)]
    with pytest.raises(InputError, match="--host: 'x' is not a number of slots"):
        parse_host_list("a:x")
    with pytest.raises(InputError, match="--host: it names no hosts"):
        parse_host_list("")


# The number of hosts, and the first and the last of them.
REAL_FILES = {
    "alcf-xnames.derived.txt": (64, ("x1000c0s0b1n1", None), ("x4713c3s2b0n0", None)),
    "evomd.hostfile": (1, ("localhost", 2), ("localhost", 2)),
    "hdf.machinefile": (2, ("HDF-1", 4), ("HDF-2", 4)),
    "hydra.machinefile": (4, ("deb1-mpi-host", 2), ("deb4-mpi-host", 2)),
    "lsf.nodelist": (4, ("batch1", 1), ("nodes2", 20)),
    "plain.hostfile": (8, ("node1", None), ("node9", None)),
    "slots.hostfile": (2, ("node1", 16), ("node2", 16)),
    "summit-names.derived.txt": (9, ("a01n01", None), ("h41n04", None)),
    "tacc-names.derived.txt": (51, ("c101-001", None), ("c642-011", None)),
}


@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files(data, name):
    hosts = slots(read_hostfile(data / "hostfiles" / name))
    assert (len(hosts), hosts[0], hosts[-1]) == REAL_FILES[name]


def test_real_placements_are_not_taken_for_hostfiles(data):
    rankfiles = list(data.glob("hostfiles/*.rankfile"))
    assert len(rankfiles) == 4
    for path in rankfiles:
        with pytest.raises(InputError, match="line 1: this is a rankfile"):
            read_hostfile(path)
    with pytest.raises(InputError, match="line 3: this is a list of ranks"):
        read_hostfile(data / "hostfiles/grid_order-4x4x4.MPICH_RANK_ORDER")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("16*ash / 16*elm", [16, 16]),
        ("16*ash:16*elm", [16, 16]),
        (" 16*ash   4*elm # from bjobs / 2*ash", [18, 4]),
        ("16*ash / elm", [16, 1]),
        ("ash:4*elm", [1, 4]),
        ("16*ash / elm:3", [16, 3]),
        ("ash 16 elm 4", [16, 4]),
        ("ash/0*16+elm/0*4", [16, 4]),
        ("ash/0+ash/1+elm/0-3,6", [2, 5]),
    ],
)
def test_lists_as_lsf_and_pbs_print_them(save, text, expected):
    found = [(entry.name, entry.slots) for entry in read_hostfile(save(text))]
    assert found == list(zip(["ash", "elm"], expected, strict=True))


def test_lsfs_form_on_the_command_line():
    entries = parse_host_list("16*ash,2*192.0.2.7")
    assert [(entry.name, entry.slots) for entry in entries] == [("ash", 16), ("192.0.2.7", 2)]
