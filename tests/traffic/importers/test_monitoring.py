import pytest

from sharedmap_mpi import InputError, read_traffic
from sharedmap_mpi.traffic.importers.monitoring import read_monitoring
from tests.traffic.samples import rows

RANK_0 = """\
# POINT TO POINT
E\t0\t1\t9007199254740993 bytes\t3 msgs sent\t0,3,0
I\t0\t1\t8 bytes\t1 msgs sent
# OSC
S\t0\t2\t50 bytes\t5 msgs sent
R\t0\t2\t70 bytes\t7 msgs sent
# COLLECTIVES
C\t0\t1\t8 bytes\t1 msgs sent
D\tMPI_COMM_WORLD\tprocs: 0,1,2,3
O2A\t0\t8 bytes\t1 msgs sent
"""
SILENT = "# POINT TO POINT\n# OSC\n# COLLECTIVES\n"


@pytest.fixture
def run(tmp_path):
    for rank, text in enumerate([RANK_0, SILENT, SILENT, SILENT]):
        (tmp_path / f"app.{rank}.prof").write_text(text)
    return tmp_path


def test_bytes_and_messages(run):
    volume, messages = read_traffic(run), read_traffic(run, weigh="messages")
    assert rows(volume) == [[0, 2**53 + 9, 50, 0], [0] * 4, [70, 0, 0, 0], [0] * 4]
    assert rows(messages) == [[0, 4, 5, 0], [0] * 4, [7, 0, 0, 0], [0] * 4]
    assert (volume.unit, messages.unit) == ("bytes", "messages")
    assert rows(read_traffic(run, latency=100))[2][0] == 770


def test_kinds_of_row_can_be_chosen(run):
    assert rows(read_monitoring(run, kinds="I").traffic())[0] == [0, 8, 0, 0]


def test_one_file_picks_its_run_from_several(run):
    (run / "other.0.prof").write_text(SILENT)
    with pytest.raises(InputError, match="several runs: 'app', 'other'"):
        read_traffic(run)
    assert [read_traffic(run / name).size for name in ("app.1.prof", "other.0.prof")] == [4, 1]


@pytest.mark.parametrize(
    ("rank", "text", "message"),
    [
        (1, None, "app.1.prof is missing"),
        (3, None, "had 4 ranks, but there are files of 3"),
        (4, SILENT, "had 4 ranks, but there are files of 5"),
        (1, "", "app.1.prof: the file is cut off"),
        (0, RANK_0[:70], "app.0.prof: the file is cut off"),
        (0, RANK_0.replace("50 bytes", "-50 bytes"), "line 5: .* is not a row of rank 0"),
        (0, RANK_0.replace("S\t0\t2", "S\t0\t4"), "line 5: the file of rank 4 is missing"),
        (1, RANK_0, "line 2: .* is not a row of rank 1"),
    ],
)
def test_faults(run, rank, text, message):
    file = run / f"app.{rank}.prof"
    file.unlink() if text is None else file.write_text(text)
    with pytest.raises(InputError, match=message):
        read_traffic(run)


def test_lone_file_and_empty_folder(refusal, tmp_path):
    assert "Name the folder" in refusal(RANK_0)
    with pytest.raises(InputError, match="no Open MPI monitoring files"):
        read_traffic(tmp_path)
