"""Cases as `decomposePar` writes them."""

import gzip
import shutil

import pytest

from sharedmap_mpi import InputError, read_traffic
from sharedmap_mpi.program.files import RankContext
from sharedmap_mpi.program.inspect import Program
from sharedmap_mpi.program.openfoam import case_traffic, ties_to_hosts
from tests.traffic.importers import foam
from tests.traffic.samples import rows

# 12 x 8 cells in 2 x 2 parts: a cut across x has 4 faces for each pair, and one across y has 6.
FACES = [[0, 4, 6, 0], [4, 0, 0, 6], [6, 0, 0, 4], [0, 6, 4, 0]]
BOUNDARY = "processor1/constant/polyMesh/boundary"


def traffic_on_disk(words, folder, ranks):
    found = case_traffic(Program(tuple(words), RankContext(folder, {})), ranks)
    return found and found[0]


@pytest.fixture(scope="module")
def decomposed(tmp_path_factory):
    case = foam.cavity(tmp_path_factory.mktemp("cavity"), (12, 8), (2, 2))
    foam.run(case, "decomposePar")
    return case


@pytest.fixture
def case(decomposed, tmp_path):
    return shutil.copytree(decomposed, tmp_path / "my case")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("name", ["", "processor2", "case.foam"])
def test_shared_faces(case, name):
    (case / "case.foam").touch()
    assert rows(read_traffic(case / name)) == FACES


@pytest.mark.parametrize(
    ("control", "env", "folder"),
    [
        ("writeFormat binary;", {"FOAM_FILEHANDLER": "collated"}, "processors4"),
        ("", {"FOAM_FILEHANDLER": "collated", "FOAM_IORANKS": "(0 3)"}, "processors4_3-3"),
        ("writeCompression on;", {}, "processor3/constant/polyMesh/owner.gz"),
    ],
)
def test_collated_and_compressed(tmp_path, control, env, folder):
    foam.run(foam.cavity(tmp_path, (12, 8), (2, 2), control=control), "decomposePar", **env)
    assert (tmp_path / folder).exists()
    assert rows(read_traffic(tmp_path)) == FACES


def test_a_compressed_boundary_file(case):
    (case / f"{BOUNDARY}.gz").write_bytes(gzip.compress((case / BOUNDARY).read_bytes()))
    (case / BOUNDARY).unlink()
    assert rows(read_traffic(case)) == FACES


def test_cyclic_patches_join_the_two_ends(tmp_path):
    foam.run(foam.cavity(tmp_path, (12, 8), (3, 1), cyclic=True), "decomposePar")
    assert "processorCyclic" in (tmp_path / "processor0/constant/polyMesh/boundary").read_text()
    assert rows(read_traffic(tmp_path)) == [[0, 8, 8], [8, 0, 8], [8, 8, 0]]


def test_regions_add_up_unless_the_solver_names_one(tmp_path):
    for region, cells in (("air", (4, 3)), ("wall", (4, 10))):
        foam.cavity(tmp_path, cells, (2, 1), region=region)
    foam.write(tmp_path, "constant/regionProperties", "regions (fluid (air) solid (wall));")
    foam.run(tmp_path, "decomposePar", "-allRegions")
    notes = []
    assert rows(read_traffic(tmp_path, on_note=notes.append)) == [[0, 13], [13, 0]]
    assert "the regions air, wall are added up" in notes[0]
    solver = ["laplacianFoam", "-region", "wall", "-parallel"]
    assert rows(traffic_on_disk(solver, str(tmp_path), 2)) == [[0, 10], [10, 0]]


def test_the_mesh_of_the_start_time_counts(case):
    for rank in range(4):
        text = (case / f"processor{rank}/constant/polyMesh/boundary").read_text()
        (refined := case / f"processor{rank}/0.5/polyMesh").mkdir(parents=True)
        (refined / "boundary").write_text(text.replace("nFaces          4;", "nFaces 40;"))
    assert rows(read_traffic(case)) == FACES
    edit(case / "system/controlDict", "startFrom startTime", "startFrom latestTime")
    assert rows(read_traffic(case))[0] == [0, 40, 6, 0]


def test_one_of_several_decompositions_is_picked_by_size_or_folder(case, tmp_path):
    other = foam.cavity(tmp_path / "other", (12, 8), (2, 1))
    foam.run(other, "decomposePar", "-fileHandler", "collated")
    shutil.move(other / "processors2", case)
    with pytest.raises(InputError, match=r"several decompositions.*processor0, processors2"):
        read_traffic(case)
    assert read_traffic(case, ranks=4).size == 4
    assert read_traffic(case / "processors2").size == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda case: shutil.rmtree(case / "processor1"), "subdomain 1 is missing"),
        (lambda case: shutil.rmtree(case / "processor3"), "from 1 to 3 has no folder"),
        (lambda case: (case / BOUNDARY).unlink(), "boundary: the file is missing"),
        (lambda case: (case / "processor9999999").mkdir(), "subdomain 4 is missing"),
        (lambda case: edit(case / BOUNDARY, "myProcNo        1", "myProcNo 2"), "subdomain 2's"),
        (lambda case: edit(case / BOUNDARY, "neighbProcNo    0", "neighbProcNo -1"), "is '-1'"),
        (lambda case: edit(case / BOUNDARY, "neighbProcNo    0", "neighbProcNo 2"), "two decomp"),
        (lambda case: (case / BOUNDARY).write_text("/*" * 500_000 + "{" * 500_000), "cut off"),
        (lambda case: [shutil.rmtree(p) for p in case.glob("proc*")], "is not decomposed"),
    ],
    ids=range(9),
)
def test_a_damaged_case_is_refused_but_stops_no_job(case, damage, message):
    damage(case)
    with pytest.raises(InputError, match=message):
        read_traffic(case)
    assert traffic_on_disk(["icoFoam", "-parallel"], str(case), 4) is None


def test_every_cut_of_a_boundary_file_is_refused(case):
    text = (case / BOUNDARY).read_text()
    for length in range(0, text.rindex(")"), 17):
        (case / BOUNDARY).write_text(text[:length])
        with pytest.raises(InputError, match="cut off"):
            read_traffic(case)


@pytest.mark.parametrize(
    ("program", "folder"),
    [
        (["icoFoam", "-parallel"], "my case"),
        (["foamExec", "icoFoam", "-case", "my case", "-parallel"], ""),
        (["env", "-C", "my case", "A=1", "/opt/bin/mySolver", "-parallel"], ""),
        (["apptainer", "exec", "--pwd=my case", "foam.sif", "foamRun", "-parallel"], ""),
        (["bash", "-lc", "cd 'my case' && icoFoam -parallel>log"], ""),
    ],
)
def test_a_solvers_case_is_found(case, program, folder):
    assert rows(traffic_on_disk(program, str(case.parent / folder), 4)) == FACES


@pytest.mark.parametrize(
    ("program", "ranks"),
    [
        ("icoFoam", 4),
        ("icoFoam -parallel", 8),
        ("icoFoam -parallel -case elsewhere", 4),
        ("icoFoam -parallel -region none", 4),
        ("snappyHexMesh -parallel", 4),
        ("redistributePar -parallel", 4),
    ],
)
def test_a_case_that_does_not_fit_is_not_used(case, program, ranks):
    assert traffic_on_disk(program.split(), str(case), ranks) is None


@pytest.mark.parametrize(
    "program",
    [
        "icoFoam -parallel -roots (/scratch)",
        "icoFoam -parallel -fileHandler hostCollated",
        "env FOAM_FILEHANDLER=hostCollated icoFoam -parallel",
        "icoFoam -parallel -decomposeParDict spread",
    ],
)
def test_ranks_whose_files_depend_on_their_host_stay(case, program):
    foam.write(case, "spread", "distributed yes; // distributed no;")
    assert ties_to_hosts(Program(tuple(program.split()), RankContext(str(case), {})))
