import random
import re

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine, Traffic, place, write_rankfile
from sharedmap_mpi.launchers.cray_mpich import CrayMpich
from sharedmap_mpi.machine.hosts.hostfile import parse_host_list
from sharedmap_mpi.machine.model import build_machine
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.placement_files.read import PlacementFile

PES = [1, 2, 3, 0]  # not its own inverse
SAMPLES = {
    "pe-list": "1\n2\n3\n0\n",
    "cray": "3,0\n1,2\n",
    "rankfile": "".join(f"rank {rank}=ash slot={pe}\n" for rank, pe in enumerate(PES)),
}


def hosts(names="ash,elm.lab.example", node="2x4", **options):
    return build_machine(parse_host_list(names), MachineOptions(node=node, **options))


@pytest.fixture
def read(tmp_path):
    def read_text(text, ranks=4, machine=None, *, name="p", encoding="utf-8", **keywords):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return (
            PlacementFile(tmp_path / name, **keywords).read(machine or hosts(), ranks)[0].tolist()
        )

    return read_text


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
@pytest.mark.parametrize(
    ("encoding", "retype"),
    [
        ("utf-8", str),
        ("utf-8-sig", str.upper),
        ("utf-16", lambda text: text.replace("\n", "\r\n")),
        ("utf-8", str.rstrip),
        ("utf-8", "```text\n{}```\n".format),
        ("utf-8", lambda text: re.sub("([0-9]+)", r'"\1"', text)),
        ("utf-8", lambda text: "# run 7, rank=best\n\n" + text.replace("\n", " # note\n\n")),
        ("utf-8", lambda text: text.replace(" ", "\t").replace("=", " = ").replace(",", ", ")),
    ],
)
def test_each_format_as_people_save_it(read, sample, encoding, retype):
    assert read(retype(sample), encoding=encoding) == PES


def test_a_task_map_may_be_indented(read):
    assert read("[\n  [\n    0,\n    2,\n    1,\n    2\n  ]\n]\n") == [0, 8, 1, 9]


def test_the_rule_that_parts_a_pe_list_from_its_inverse(read):
    column, inverse = SAMPLES["pe-list"], [3, 0, 1, 2]
    assert read(column, format="cray") == inverse
    assert read(column, name="MPICH_RANK_ORDER.Grid") == inverse
    assert read("# grid_order -R\n" + column) == inverse
    assert read("1-3\n0") == inverse
    assert read("1,2,3,0", format="pe-list") == PES
    assert read("".join(f"{pe:.18e}\n" for pe in PES)) == PES


@pytest.mark.parametrize(
    ("text", "format", "hint"),
    [
        ("1\n2\n3\n0", None, "--placement-format cray."),
        ("1,2,3,0", None, "--placement-format pe-list."),
        ("1\n2\n3\n0", "pe-list", "(the PE of each rank)."),
        ("1\n0\n3\n2", None, "(the PE of each rank)."),
        ("1\n2\n3\n9", None, "(the PE of each rank)."),
    ],
)
def test_the_other_reading_is_offered_where_it_could_be_meant(tmp_path, text, format, hint):
    (tmp_path / "p").write_text(text)
    file = PlacementFile(tmp_path / "p", format)
    assert file.describe(file.read(hosts(), 4)[0]).endswith(hint)


@pytest.mark.parametrize(
    ("place", "pe"),
    [
        ("ash slot=5-7", 5),
        ("ash slot=6,2", 2),
        ("ash slot=1:2", 6),
        ("ash slot=1:1-2,3", 5),
        ("ash slot=1:*", 4),
        ("ash slot=1:0;0:2", 2),
        ("me@ASH slot=3", 3),
        ("ash.lab.example slot=3", 3),
        ("elm slot=3", 11),
        ("+n1 slot=0:3", 11),
    ],
)
def test_hosts_and_slots(read, place, pe):
    assert read(f"rank 0={place}", 1) == [pe]


def test_wide_slots_and_shared_cores(read):
    lines = "rank 1=ash slot=2-3\nrank 0=ash slot=1:2-3"
    assert read(lines, 2, hosts(cores_per_rank=2)) == [3, 1]
    threads = hosts("ash:4", node="package:1 core:2 pu:2")
    lines = "".join(f"rank {rank}=ash slot={rank % 2}\n" for rank in range(4))
    assert read(lines, 4, threads) == [0, 2, 1, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "p: it places no ranks"),
        ("1\n2\n3", "p: it lists 3 PEs, but the traffic has 4 ranks"),
        ("1\n16\n3\n0", "line 2: there is no PE 16: the machine has PEs 0 to 15"),
        ("1\n-2\n3\n0", "line 2: '-2' is not a PE number"),
        ("1\n2.5\n3\n0", "line 2: '2.5' is not a PE number"),
        ("1 2 3 0", "line 1: .* Give --placement-format"),
        ("1,\n2,\n3,\n0", "line 1: .* Give --placement-format"),
        ("0,1\n1,2", "line 2: rank 1 is listed twice"),
        ("0,1,3", "p: rank 2 is missing"),
        ("3-0", "line 1: '3-0' is not a rank or a rising range"),
        ("0-99999999999", "line 1: this Cray rank order names rank 99999999999"),
        ("rank 0=ash slot=0\nrank 0=ash slot=1", "line 2: rank 0 is placed twice"),
        ("rank 0=ash slot=0\nrank 2=ash slot=1", "p: rank 1 is missing"),
        ("rank 4=ash slot=0", "line 1: it places rank 4"),
        ("rank 0=ash slot=0\nrank 1=ash sl", "line 2: 'rank 1=ash sl' is not a rankfile line"),
        ("rank 0=oak slot=0", r"line 1: 'oak' is not among the hosts \(ash, elm.lab"),
        ("rank 0=elm.other.example slot=0", "is not among the hosts"),
        ("rank 0=+n2 slot=0", "is not among the hosts"),
        ("rank 0=ash slot=8", r"'8' is outside the cores known on ash \(0-7\)"),
        ("rank 0=ash slot=0-999999999", "outside the cores"),
        ("rank 0=ash slot=0:4", "outside the cores"),
        ("rank 0=ash slot=2:*", "outside the cores"),
        ("rank 0=ash slot=3-1", "is not a list of cores"),
        ("rank 0=ash slot=0:1,1:2", "Put a semicolon before each further socket"),
        ("rank 0=ash slot=0:1;;1:2", "is not a list of cores"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_rankfile_needs_hosts_that_it_can_tell_apart(read):
    with pytest.raises(InputError, match="Give --hostfile"):
        read(SAMPLES["rankfile"], machine=Machine.uniform("4:4"))
    with pytest.raises(InputError, match=r"ash could be any of ash\.r1, ash\.r2"):
        read(SAMPLES["rankfile"], machine=hosts("ash.r1,ash.r2"))


def test_what_we_write_reads_back(read, tmp_path):
    machine = hosts("a,b,c", cores_per_rank=2)
    placement = place(Traffic(np.random.default_rng(1).random((12, 12))), machine, preset="fast")
    assert placement.pe[placement.pe].tolist() != list(range(12))
    write_rankfile(placement, tmp_path / "rankfile")
    for text in ((tmp_path / "rankfile").read_text(), CrayMpich().file_text(placement)):
        assert read(text, 12, machine) == placement.pe.tolist()


@pytest.mark.parametrize(
    ("name", "names", "pes", "warned"),
    [
        ("simple", "citadel", [0, 1, 2, 3], False),
        ("lists", "localhost", [0, 1], True),
        ("ranges", "localhost,src-bdm", [0, 18, 23, 27, 31], False),
    ],
)
def test_real_rankfiles(data, name, names, pes, warned):
    file = PlacementFile(data / f"hostfiles/{name}.rankfile")
    pe, warnings = file.read(hosts(names, node="2x9"), len(pes))
    assert pe.tolist() == pes
    assert ["more than one processor" in warning for warning in warnings] == [True] * warned


def test_real_physical_slots_are_refused(data):
    with pytest.raises(InputError, match="line 1: the slot 'p0' is the old way"):
        PlacementFile(data / "hostfiles/physical.rankfile").read(hosts("localhost", "2x6"), 12)


def test_a_real_cray_order(data):
    path = data / "hostfiles/grid_order-4x4x4.MPICH_RANK_ORDER"
    pe = PlacementFile(path).read(Machine.uniform("32:2"), 64)[0]
    assert pe[[0, 16, 4, 8, 63]].tolist() == [0, 4, 16, 32, 63]


def test_damaged_files_give_a_placement_or_one_message(read):
    machine, generator = hosts(), random.Random(0)
    pieces = [*"0123456789-,:;*=#@+. \n\t\0pe²\u2028", "rank ", "slot=", "9" * 5000, "1.0e+999"]
    accepted = 0
    for _ in range(3000):
        text = generator.choice(list(SAMPLES.values()))
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice(pieces) + text[at + generator.randint(0, 2) :]
        try:
            pe = read(text, 4, machine, format=generator.choice([None, None, *SAMPLES]))
        except InputError as error:
            assert len(str(error).splitlines()) == 1 and len(str(error)) < 500, text
        else:
            accepted += 1
            assert len(pe) == 4 and 0 <= min(pe) <= max(pe) < machine.size, text
    assert 100 < accepted < 2900
