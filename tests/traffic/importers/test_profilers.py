"""What APS, IPM, TAU, EZTrace and writers of OTF2 leave behind."""

import random
import shutil
import subprocess

import _otf2
import otf2
import pytest

from sharedmap_mpi import InputError, read_traffic
from tests.cluster import BIN
from tests.comm.launching import run_here
from tests.profile.jobs import build, pairs_of, read_profile
from tests.traffic.importers import samples
from tests.traffic.importers.samples import IPM, KNOWN, OTHER_SENDS, aps, write_files
from tests.traffic.samples import entries

MIB = 2**20
LARGE = {pair: (size * MIB // 1024, messages) for pair, (size, messages) in KNOWN.items()}


def pairs_in(path, **options):
    volumes = entries(read_traffic(path, **options))
    messages = entries(read_traffic(path, weigh="messages"))
    return {pair: (volumes[pair], messages[pair]) for pair in volumes}


def notes_of(path):
    notes = []
    read_traffic(path, on_note=notes.append)
    return " ".join(notes)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    program = tmp_path_factory.mktemp("known") / "known"
    return build(["mpicc.openmpi"], samples.HERE / "programs/known.c", program)


@pytest.fixture(scope="module")
def eztrace(known):
    done = run_here("openmpi4", 4, "eztrace", "-t", "openmpi", known, cwd=known.parent)
    assert done.returncode == 0, done.stderr
    return known.parent / "known_trace"


def test_the_recorder_sees_what_the_samples_hold(known):
    launch = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "4", known]
    command = [BIN / "sharedmap", "profile", "-o", "known.mtx", "--", *launch]
    subprocess.run(command, cwd=known.parent, check=True, stdin=subprocess.DEVNULL, timeout=150)
    assert pairs_of(read_profile(known.parent / "known.mtx")) == KNOWN


def test_eztrace_traces_all_but_sendrecv(eztrace):
    notes = []
    assert pairs_in(eztrace, on_note=notes.append) == OTHER_SENDS
    assert "MPI_Sendrecv" in notes[0]


@pytest.mark.parametrize(
    ("files", "name", "expected"),
    [
        ({"log.xml": IPM}, "log.xml", KNOWN),
        ({"log.xml": IPM.replace("<hash", "<cmdline>a < b && c</cmdline><hash")}, "log.xml", KNOWN),
        ({"aps.txt": aps(LARGE)}, "aps.txt", LARGE),
        (samples.tau_files(KNOWN), "", KNOWN),
        (samples.tau_files(KNOWN) | {"profile.2.0.1": samples.tau({}, 2)}, "profile.1.0.0", KNOWN),
        (
            {f"MULTI__{m}/{n}": t for n, t in samples.tau_files(KNOWN).items() for m in "AB"},
            "",
            KNOWN,
        ),
        (samples.eztrace_files(KNOWN), "", KNOWN),
    ],
    ids=["IPM", "IPM unescaped", "APS", "TAU", "TAU threads", "TAU metrics", "EZTrace 1"],
)
def test_the_known_program(tmp_path, files, name, expected):
    assert pairs_in(write_files(tmp_path, files) / name) == expected


def test_aps_with_fewer_columns(read):
    text = (
        "|---------\n| Rank --> Rank  Time(sec)  Volume(MB)  Transfers\n|---------\n"
        "  0000 --> 0002  0.10  84.35  13477\n|=========\n| TOTAL  0.10  84.35  13477\n"
    )
    traffic = read(text)
    assert (entries(traffic), traffic.unit) == ({(0, 2): round(84.35 * MIB)}, "bytes")


def test_an_older_aps_adds_up_both_directions(read):
    assert entries(read(aps({(0, 1): (6 * MIB, 2)}, "<->"))) == {(0, 1): 3 * MIB, (1, 0): 3 * MIB}


def test_aps_hides_lines_unless_told_not_to(read, refusal):
    lines = aps(LARGE).split("\n")
    assert "-V 0 -T 0 -N 0" in refusal("\n".join([*lines[:9], "| [skipped 5 lines]", *lines[14:]]))
    read("\n".join([*lines[:4], "| [filtered out 1 lines]", *lines[5:]]))
    assert "99% of the total" in read.notes[0]


def test_collectives_without_pairs_are_told(tmp_path):
    reduction = '"Message size for all-reduce" 10 1E+06 1E+06 1E+06 1E+13'
    write_files(
        tmp_path, samples.tau_files(KNOWN) | {"profile.0.0.1": samples.tau({}, 0, [reduction])}
    )
    assert "collectives, with 100% of the bytes, are left out" in notes_of(tmp_path)


ENTITIES = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>\n<ipm_job_profile>'
TAU = samples.tau_files(KNOWN)


@pytest.mark.parametrize(
    ("files", "name", "message"),
    [
        (
            {"f": IPM.replace("<ipm_job_profile>", ENTITIES)},
            "f",
            "line 2: it declares XML entities",
        ),
        ({"f": IPM[: IPM.rindex("</task>")]}, "f", "3 whole tasks of 4"),
        ({"f": IPM + IPM}, "f", "Keep one run"),
        ({"f": IPM.replace("<hent", "<other")}, "f", "IPM_LOG=full"),
        ({"f": IPM.replace('orank="2"', 'orank="9"')}, "f", "rank 9, but the run has 4 ranks"),
        ({"f": IPM.replace('"2048"', '"-2048"')}, "f", "line 5: bytes is '-2048'"),
        ({"f": IPM.replace('count="3"', f'count="{10**17}"')}, "f", "more than can be counted"),
        ({"f": IPM.replace('size="4"', f'size="{10**12}"')}, "f", "4 whole tasks of 1,000,"),
        ({"f": aps(LARGE).partition("|=")[0]}, "f", "cut off before its TOTAL"),
        ({"f": aps(LARGE).replace("0.10", "", 1)}, "f", "line 5: expected 5 numbers"),
        ({"f": aps(LARGE).replace("0003", "999999999")}, "f", "claims 1,000,000,000 ranks"),
        ({k: v for k, v in TAU.items() if "1" not in k}, "", "profile.1.0.0 is missing"),
        ({k: v for k, v in TAU.items() if "3" not in k}, "", "rank 3, but the run has 3 ranks"),
        (TAU | {"profile.1.0.0": TAU["profile.1.0.0"][:300]}, "", "1.0.0: the file is cut off"),
        (TAU | {"profile.1.0.0": TAU["profile.1.0.0"].replace('" 3 ', '" x ')}, "", "line 1.: "),
        (samples.tau_files({}), "", "TAU_COMM_MATRIX=1"),
        ({"f": "<profile_xml>\n<thread/>"}, "f", "a merged TAU profile"),
        ({k: v[:30] for k, v in samples.eztrace_files(KNOWN).items()}, "", "cut off"),
        ({"t.otf2": "text"}, "", "t.otf2: the trace is cut off"),
    ],
    ids=range(19),
)
def test_faults(tmp_path, files, name, message):
    with pytest.raises(InputError, match=message):
        read_traffic(write_files(tmp_path, files) / name)


def test_otf2_threads_windows_and_communicators(tmp_path, monkeypatch):
    """Written by the OTF2 library, with the kinds of definition that Score-P uses."""
    mpi = {"paradigm": otf2.Paradigm.MPI}
    with otf2.writer.open(str(tmp_path / "trace"), timer_resolution=1) as trace:
        define = trace.definitions
        host = define.system_tree_node("host")
        processes = [define.location_group(f"P{r}", system_tree_parent=host) for r in range(4)]
        # The world's order, not that of the definitions, gives the ranks.
        ranks = [define.location("main", group=process) for process in processes][::-1]
        worker = define.location("worker", group=processes[3])
        define.group("", group_type=otf2.GroupType.COMM_LOCATIONS, members=ranks, **mpi)
        world, low, high = (
            define.group(str(of), group_type=otf2.GroupType.COMM_GROUP, members=of, **mpi)
            for of in ([0, 1, 2, 3], [1, 0], [3, 2])
        )
        everyone, half = define.comm("world", world), define.comm("high", high)
        between, window = define.comm("between", low), define.rma_win("", half)
        write_comm = _otf2.GlobalDefWriter_WriteComm

        def write_either(writer, ref, name, group, *rest):
            """The package's upper layer cannot define an intercommunicator."""
            if ref == between._ref:
                _otf2.GlobalDefWriter_WriteInterComm(writer, ref, name, group, high._ref, *rest)
            else:
                write_comm(writer, ref, name, group, *rest)

        monkeypatch.setattr(_otf2, "GlobalDefWriter_WriteComm", write_either)
        trace.event_writer_from_location(worker).mpi_send(1, 1, everyone, 0, 10)
        trace.event_writer_from_location(ranks[1]).mpi_isend(1, 0, between, 0, 20, 7)
        events = trace.event_writer_from_location(ranks[2])
        events.mpi_send(1, 0, between, 0, 30)
        events.rma_put(2, window, 0, 40, 1)
        events.rma_get(3, window, 0, 50, 2)
        events.mpi_collective_end(4, otf2.CollectiveOp.BCAST, everyone, 0, 0, 150)
    notes = []
    traffic = read_traffic(tmp_path / "trace", on_note=notes.append)
    assert entries(traffic) == {(0, 1): 10, (1, 3): 20, (2, 1): 30, (2, 3): 40, (3, 2): 50}
    assert "collectives, with 50% of the bytes" in notes[0]


@pytest.mark.parametrize("name", ["eztrace_log.def", "eztrace_log/0.evt", "eztrace_log.otf2"])
def test_a_cut_or_missing_part_of_a_trace_is_refused(eztrace, tmp_path, name, capfd):
    part = shutil.copytree(eztrace, tmp_path / "trace") / name
    for damage in (lambda: part.write_bytes(part.read_bytes()[:40]), part.unlink):
        damage()
        with pytest.raises(InputError, match=r"cut off or damaged|No such file"):
            read_traffic(tmp_path / "trace/eztrace_log.otf2")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("rounds", [6, pytest.param(150, marks=pytest.mark.slow)])
def test_damaged_traces(eztrace, tmp_path, rounds, capfd):
    trace, chance, refused = shutil.copytree(eztrace, tmp_path / "trace"), random.Random(2), 0
    for part in chance.choices(sorted(trace.rglob("*.*")), k=rounds):
        sound = part.read_bytes()
        start = chance.randrange(len(sound) - 6)
        part.write_bytes(sound[:start] + chance.randbytes(4) + sound[start + 4 :])
        try:
            assert read_traffic(trace).size <= 4
        except InputError:
            refused += 1
        part.write_bytes(sound)
    assert refused and capfd.readouterr() == ("", "")


def test_without_the_package_the_message_names_the_extra(eztrace, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"sharedmap-mpi\[otf2\]"):
        read_traffic(eztrace)
