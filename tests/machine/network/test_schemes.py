import pytest

from sharedmap_mpi import InputError, Machine
from sharedmap_mpi.machine.network.schemes import SCHEMES, guess_scheme


@pytest.mark.parametrize("example", SCHEMES)
def test_each_scheme_is_the_first_to_fit_its_example(example):
    assert guess_scheme([example])[0] == example


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("i01r10c05s07", ("i01", "r10")),
        ("i01r10c05s07opa.sng.example", ("i01", "r10")),
        ("x4109c0s0b0n0", ("x4109",)),
        ("x3004c0s31b1n0.hsn.example", ("x3004",)),
        ("c10-1c2s15n3", ("c10-1",)),
        ("c455-073", ("c455",)),
        ("compute-2-8.local", ("compute-2",)),
        ("a33n05", ("a33",)),
        ("Rack3-Node12", ("rack3",)),
        ("r2n07", ("r2",)),
        ("r1i0n3", ("r1",)),
        ("n7.rack12.example", ("rack12",)),
        ("w.r1.example", ("r1",)),
        ("node3313", ()),
        ("nid01041", ()),
        ("frontier04086", ()),
        ("spartan-bm053", ()),
        ("c14-3200c", ()),
        ("r422node65", ()),
        ("ip-192-0-2-7", ()),
        ("192.0.2.7", ()),
    ],
)
def test_names(machine_of, name, path):
    (host,) = machine_of(name).hosts
    assert (host.name, host.path) == (name, path)


def test_a_guess_is_visible_and_names_the_hosts_that_do_not_fit(machine_of):
    machine = machine_of("r1n1 / r2n1 / fat")
    assert [host.path for host in machine.hosts] == [("r1",), ("r2",), ()]
    assert "2 racks, from names like r2n07 (a guess; --host-pattern" in machine.notes[-1]
    assert machine.warnings[0].startswith("No rack is known for fat ")


def test_one_telling_name_among_many_makes_no_racks(machine_of):
    machine = machine_of("r1n1 / ash / elm")
    assert [host.path for host in machine.hosts] == [(), (), ()]
    assert machine.notes[-1].startswith("No racks are known")


@pytest.mark.parametrize(
    ("name", "hosts", "racks"),
    [
        ("alcf-xnames.derived.txt", 64, 37),
        ("summit-names.derived.txt", 9, 6),
        ("tacc-names.derived.txt", 51, 40),
        ("fugaku-2048.derived.nodefile", 2048, 0),
        ("nurion-job8430966.derived.nodefile", 64, 0),
    ],
)
def test_real_names(data, name, hosts, racks):
    machine = Machine.from_hostfile(data / "hostfiles" / name)
    assert len(machine.hosts) == hosts
    assert len({host.path for host in machine.hosts} - {()}) == racks
    assert all(host.name.startswith(rack) for host in machine.hosts for rack in host.path)


@pytest.mark.parametrize(
    ("pattern", "levels", "path"),
    [
        (r"(?P<rack>r\d)(?P<island>i\d)(?P<node>.*)", ["rack", "island"], ("i2", "r1")),
        (r"(?P<floor>r\d)(?P<shelf>i\d)", ["shelf", "floor"], ("r1", "i2")),
        (r"i(?<rack>\d)", ["rack"], ("2",)),
    ],
)
def test_host_pattern_wins_over_annotations_and_guesses(machine_of, pattern, levels, path):
    machine = machine_of("# rack=other / r1i2n3", host_pattern=pattern)
    assert [level.name for level in machine.levels[2:-1]] == levels
    assert machine.hosts[0].path == path


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("(?P<rack>", "is wrong"), (r"(r\d)", "must name 1 to"), ("(?P<rack>x)", "not even r1n1")],
)
def test_bad_patterns(machine_of, pattern, message):
    with pytest.raises(InputError, match=message):
        machine_of("r1n1", host_pattern=pattern)
