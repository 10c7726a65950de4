"""The inside of a host, checked against hwloc's own tools."""

import os
import re
import subprocess

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.host_files import HostFiles
from sharedmap_mpi.machine.hosts.ranges import fold_numbers
from sharedmap_mpi.machine.node.hwloc import live_layout
from sharedmap_mpi.machine.node.hwloc_xml import parse_hwloc_xml, read_hwloc_xml
from sharedmap_mpi.machine.node.layout import DOMAINS
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.node.sysfs import read_sysfs
from tests.rank_helper import copied_by_helper


def lstopo(*args, **env):
    environment = {"PATH": os.environ["PATH"], **env}
    command = ["lstopo-no-graphics", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, env=environment).stdout


def hwloc_sets(*args, **env):
    """The CPUs of each core, processor and L3 cache, in hwloc's logical order."""
    found = {"Core": [], "Package": [], "L3": []}
    listing = lstopo("--no-io", "--taskset", "-c", "-v", *args, **env)
    for kind, mask in re.findall(r"^ *(Core|Package|L3)\w* L#.*cpuset=(\w+)", listing, re.M):
        if cpus := [cpu for cpu in range(4 * len(mask)) if int(mask, 16) >> cpu & 1]:
            found[kind].append(cpus)
    return found


def domain_sets(layout, domain):
    groups = {}
    for core in layout.cores:
        groups.setdefault(core.domains[DOMAINS.index(domain)], []).extend(core.os_cpus)
    return [sorted(cpus) for label, cpus in groups.items() if label >= 0]


def our_sets(layout):
    return {
        "Core": [list(core.os_cpus) for core in layout.cores],
        "Package": domain_sets(layout, "processor"),
        "L3": domain_sets(layout, "L3"),
    }


def test_real_files_agree_with_hwloc(data, tmp_path):
    files = sorted(data.glob("hwloc/*.xml"))
    assert len(files) > 30
    for path in files:
        # hwloc 2 refuses version 3, which differs in nothing that describes CPUs.
        older = tmp_path / path.name
        older.write_text(path.read_text().replace('version="3.0"', 'version="2.0"'))
        assert our_sets(read_hwloc_xml(path)) == hwloc_sets("-i", older), path.name


@pytest.mark.parametrize(
    ("name", "parts", "numa_sizes"),
    [
        ("turin-4gpu.xml", ("NUMA", "L3"), [32] * 8),
        ("llnl-eas-tioga.xml", ("NUMA", "L3"), [32] * 4),
        ("llnl-knl-snc4-flat-hwloc1.xml", ("NUMA",), [72, 72, 64, 64]),
        ("r2.12-28intel64-2p2g7c-CoDgroups.v1.xml", ("NUMA",), [7] * 4),
        ("AMD-19h-Zen3-2xEpyc-7763.xml", ("L3",), [128]),
        ("irregulargroups-disallowed.xml", (), [8, 8]),
        ("power8gpudistances.xml", (), [8, 8]),
    ],
)
def test_real_memory_domains(data, name, parts, numa_sizes):
    layout = read_hwloc_xml(data / "hwloc" / name)
    assert layout.parts == parts
    assert [len(cpus) for cpus in domain_sets(layout, "NUMA")] == numa_sizes


@pytest.mark.parametrize(
    "description",
    [
        "package:2 core:2 pu:2(indexes=0,4,2,6,1,5,3,7)",
        "pack:2 numa:1 l3:1 core:4 pu:1(indexes=0,2,4,6,1,3,5,7)",
        "Package:2 [NUMANode(memory=1000)] L3Cache:2(size=100) L2Cache:2 Core:1 PU:2",
        "package:2 core:2 pu:1(indexes=3,1,2,0)",
        "Package:2 Core:2 PU:2(indexes=2*4:1*2)",
        "package:2 core:3 pu:2(indexes=6*2:2*3:1*2)",
        "package:2 core:3 pu:2(indexes=package:core)",
    ],
)
def test_descriptions_and_all_xml_versions_agree_with_hwloc(description):
    expected = hwloc_sets("-i", description)
    assert our_sets(parse_shape(description)) == expected
    for flags in ([], ["--export-xml-flags", "1"]):
        xml = lstopo("-i", description, *flags, "--of", "xml", "-")
        assert our_sets(parse_hwloc_xml(xml, "xml")) == expected


@pytest.mark.parametrize(
    ("shape", "cores"),
    [("2", [[0], [1]]), ("2 X 1", [[0], [1]]), ("1x2x2", [[0, 2], [1, 3]])],
)
def test_products(shape, cores):
    assert our_sets(parse_shape(shape))["Core"] == cores


def write_sysfs(root, layout, cgroup):
    """The files that Linux would show on such a host: masks for hwloc and lists for us."""

    def write(path, text):
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{text}\n")

    def write_set(folder, mask_file, list_file, cpus):
        write(f"{folder}/{mask_file}", f"{sum(1 << cpu for cpu in cpus):08x}")
        write(f"{folder}/{list_file}", fold_numbers(cpus))

    system = "sys/devices/system"
    write(f"{system}/cpu/online", fold_numbers(layout.os_cpus))
    for number, cpus in enumerate(domain_sets(layout, "NUMA")):
        write_set(f"{system}/node/node{number}", "cpumap", "cpulist", cpus)
    for number, core in enumerate(layout.cores):
        package, l3 = (
            next(cpus for cpus in domain_sets(layout, domain) if core.os_cpus[0] in cpus)
            for domain in ("processor", "L3")
        )
        for cpu in core.os_cpus:
            topology, cache = (f"{system}/cpu/cpu{cpu}/{f}" for f in ("topology", "cache/index0"))
            write(f"{topology}/core_id", number)
            write(f"{topology}/physical_package_id", core.domains[0])
            write_set(topology, "thread_siblings", "thread_siblings_list", core.os_cpus)
            write_set(topology, "core_siblings", "core_siblings_list", package)
            write_set(cache, "shared_cpu_map", "shared_cpu_list", l3)
            write(f"{cache}/level", 3)
            write(f"{cache}/type", "Unified")
    write("proc/mounts", "cgroup /sys/fs/cgroup cgroup2 rw 0 0")
    write("proc/self/cpuset", "/job")
    write("sys/fs/cgroup/cgroup.controllers", "cpuset")
    write("sys/fs/cgroup/job/cpuset.cpus.effective", cgroup)


@pytest.mark.parametrize(("cgroup", "cores"), [("0-15", 8), ("1-3,6-7,9,12", 6)])
def test_sysfs_is_numbered_as_hwloc_numbers_it(tmp_path, cgroup, cores):
    indexes = "0,8,4,12,2,10,6,14,1,9,5,13,3,11,7,15"
    write_sysfs(tmp_path, parse_shape(f"pack:2 numa:1 l3:2 core:2 pu:2(indexes={indexes})"), cgroup)
    expected = hwloc_sets(HWLOC_FSROOT=str(tmp_path), HWLOC_COMPONENTS="-x86")
    assert len(expected["Core"]) == cores
    assert our_sets(read_sysfs(HostFiles(tmp_path))) == expected
    layout, _ = copied_by_helper(tmp_path)
    assert (our_sets(layout), layout.partial) == (expected, cores < 8)


def test_this_host_with_and_without_hwloc(monkeypatch):
    monkeypatch.delenv("HWLOC_SYNTHETIC")
    expected = hwloc_sets()
    with_hwloc = live_layout()
    monkeypatch.setenv("PATH", "")
    without = live_layout()
    assert without.source == "/sys"
    assert our_sets(with_hwloc)["Core"] == our_sets(without)["Core"] == expected["Core"]


def xml(body, version="2.0"):
    return f'<topology version="{version}">\n{body}</topology>'


CORE = '<object type="Core"><object type="PU" os_index="0"/></object>'
BOMB = '<!DOCTYPE a [<!ENTITY e0 "ha">{}]><topology>&e30;</topology>'.format(
    "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(30))
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xml(CORE)[:-20], "node.xml, line 2: this is not a whole hwloc XML file"),
        ("n0 slots=4", "line 1: this is not a whole hwloc XML file"),
        ("<html/>", "not an hwloc topology"),
        (xml(CORE, "4.0"), "version '4.0' is unknown"),
        (xml(""), "no usable cores"),
        (xml(CORE * 2), "line 2: CPU 0 appears twice"),
        (xml('<object type="PU" os_index="4294967295"/>'), "a PU has the os_index"),
        (xml('<object type="Package" cpuset="ff"/>'), "'ff' is not a set of CPUs"),
        (xml("<object>" * 5000), "nests deeper than 64"),
        (BOMB, "declares XML entities"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_xml(text, message):
    with pytest.raises(InputError) as error:
        parse_hwloc_xml(text, "node.xml")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("2x0", "must have from 1 to 65,536 CPUs"),
        ("99999x99999", "must have from 1 to 65,536 CPUs"),
        ("2x", "neither a file nor a shape"),
        ("gone.xml", "gone.xml: cannot read it"),
        ("gpu:2 core:2", "'gpu' in 'gpu:2 core:2' is not a part of a host"),
        ("core:2 pu:1(indexes=0,0)", "must be 2 different numbers"),
    ],
)
def test_bad_nodes(machine_of, node, message):
    with pytest.raises(InputError, match=message):
        machine_of("n0", node=node)
