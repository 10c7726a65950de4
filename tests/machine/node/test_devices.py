"""GPUs and NICs in a host's tree, and the cores that a local rank gets beside them."""

import re

import numpy as np
import pytest

from sharedmap_mpi import Machine
from sharedmap_mpi.cli.main import main
from sharedmap_mpi.machine.gpus import near_gpus
from sharedmap_mpi.machine.host_files import HostFiles
from sharedmap_mpi.machine.hosts.ranges import parse_numbers
from sharedmap_mpi.machine.node.hwloc_xml import read_hwloc_xml
from sharedmap_mpi.machine.node.sysfs import read_devices
from tests.rank_helper import copied_by_helper

# For each GPU in turn: the first hardware threads of its cores, and its nearest NICs.
TURIN = ["16-31 mlx5_0", "32-47 mlx5_3", "96-111 mlx5_4", "112-127 mlx5_5"]
MI300A = [f"{24 * p}-{24 * p + 23} hsi{p}" for p in range(4)]
KNOWN = {
    "hwloc/llnl-eas-tioga": [
        f"{first}-{first + 7} hsi{gpu // 2}"
        for gpu, first in enumerate([48, 56, 16, 24, 0, 8, 32, 40])
    ],
    "hwloc/flux-tuo.SPX": MI300A,
    "hwloc/flux-tuo.CPX": [row for row in MI300A for _ in range(6)],
    "hwloc/llnl-coral-lassen": [f"{cores} {nics}" for cores, nics in [
        (",".join(map(str, range(8, 88, 4))), "mlx5_0 mlx5_1"),
        (",".join(map(str, range(96, 176, 4))), "mlx5_2 mlx5_3"),
    ] for _ in range(2)],
    "hwloc/llnl-epyc-corona": [f"{c} mlx5_0" for c in ("6-11", "12-17", "30-35", "42-47")],
    "hwloc/llnl-epyc-corona-p2": ["0-23 mlx5_0"] * 4 + ["24-47 mlx5_0"] * 4,
    "hwloc/llnl-cts1-pascal": ["0-17 mlx5_0"] * 2,
    "hwloc/flux-ipa20": ["42-55 mlx5_0 mlx5_1", "14-27 mlx5_2", "98-111 mlx5_3", "70-83 mlx5_3"],
    "hwloc/turin-4gpu": TURIN,
    "hwloc/turin-4gpu-nvml": TURIN,
    "gpus/azure-ndv4-topo": [
        f"{cores} 010{2 * pair + 1}:00:00.0 010{2 * pair + 2}:00:00.0"
        for pair, cores in enumerate(["24-47", "0-23", "72-95", "48-71"])
        for _ in range(2)
    ],
}  # fmt: skip


def pci(address, kind, *names):
    inside = "".join(f'<object type="OSDev" name="{n}" osdev_type="{t}"/>' for n, t in names)
    return f'<object type="PCIDev" pci_busid="{address}" pci_type="{kind}">{inside}</object>'


def node_xml(*devices_of_package, cores=4):
    packages = []
    for package, devices in enumerate(devices_of_package):
        cpus = range(package * cores, (package + 1) * cores)
        mask = sum(1 << cpu for cpu in cpus)
        inside = "".join(f'<object type="PU" os_index="{cpu}"/>' for cpu in cpus)
        packages.append(f'<object type="Package" cpuset="{mask:#x}">{inside}{devices}</object>')
    return f'<topology version="2.0"><object type="Machine">{"".join(packages)}</object></topology>'


GPU = "0302 [10de:2330]"
CROSSED = node_xml(
    pci("0000:81:00.0", GPU) + pci("0000:02:00.0", "0300 [1a03:2000]"),
    pci("0000:41:00.0", GPU) + pci("0000:42:00.0", "0207 [15b3:1021]", ("ib0", 2), ("mlx5_0", 3)),
)


def cpus_of_ranks(machine, ranks):
    pe = near_gpus(machine, np.arange(ranks)[::-1])
    return [machine.locate(one)[1].os_cpus for one in pe]


@pytest.mark.parametrize("name", KNOWN)
def test_known_machines(data, name):
    layout = read_hwloc_xml(data / f"{name}.xml")
    firsts = {core.os_cpus[0] for core in layout.cores}
    found = [(sorted(firsts & set(gpu.os_cpus)), list(gpu.nics)) for gpu in layout.devices.gpus]
    assert found == [(parse_numbers(row.split()[0]), row.split()[1:]) for row in KNOWN[name]]
    assert [gpu.name for gpu in layout.devices.gpus] == [str(n) for n in range(len(found))]


@pytest.mark.parametrize(("name", "each"), [("power8gpudistances", 2), ("nvidiaDGX2", 8)])
def test_known_machines_without_a_nic(data, name, each):
    layout = read_hwloc_xml(data / f"hwloc/{name}.xml")
    socket_of = {cpu: core.domains[0] for core in layout.cores for cpu in core.os_cpus}
    first, second = dict.fromkeys(socket_of.values())
    found = [{socket_of[c] for c in gpu.os_cpus if c in socket_of} for gpu in layout.devices.gpus]
    assert (found, layout.devices.nics) == ([{first}] * each + [{second}] * each, ())


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("name", KNOWN)
def test_each_local_rank_is_near_its_gpu(data, machine_of, name, width):
    count = len(KNOWN[name])
    for line in (f"n0:{count}", "n0"):
        machine = machine_of(line, node=data / f"{name}.xml", cores_per_rank=width)
        cpus = cpus_of_ranks(machine, count)
        assert len(set().union(*cpus)) == sum(map(len, cpus))
        assert all(set(own) <= set(g.os_cpus) for own, g in zip(cpus, machine.hosts[0].gpus))  # noqa: B905


def test_ranks_wider_than_the_cores_near_a_gpu_still_get_those(data, machine_of):
    machine = machine_of("n0:4", node=data / "hwloc/llnl-epyc-corona.xml", cores_per_rank=8)
    for cpus, gpu in zip(cpus_of_ranks(machine, 4), machine.hosts[0].gpus, strict=True):
        assert set(gpu.os_cpus) < set(cpus)


@pytest.mark.parametrize(
    ("line", "width", "expected"),
    [
        ("n0:2", 4, [(4, 5, 6, 7), (0, 1, 2, 3)]),
        ("n0:1", 2, [(4, 5)]),
        ("n0:4", 1, [(4,), (0,), (5,), (1,)]),
        ("n0:8", 1, [(cpu,) for cpu in range(8)]),  # a job for the CPUs
    ],
)
def test_gpus_in_the_reverse_order_of_the_cores(machine_of, save, line, width, expected):
    machine = machine_of(line, node=save(CROSSED, "node.xml"), cores_per_rank=width)
    assert cpus_of_ranks(machine, len(expected)) == expected


def test_ranks_keep_their_hosts_and_hosts_without_gpus_their_order(machine_of, save):
    save(CROSSED, "gpu.xml")
    machine = machine_of("# node=gpu.xml / a:2 / # node=2x1 / b:2")
    assert near_gpus(machine, np.array([3, 0, 2, 1])).tolist() == [3, 1, 2, 0]
    assert near_gpus(Machine.uniform("2:2"), np.array([3, 0])).tolist() == [3, 0]


def test_the_drivers_numbers_win_over_pci_order(save):
    amd = "0380 [1002:66a1]"
    xml = node_xml(pci("0000:03:00.0", amd, ("rsmi1", 1)), pci("0000:63:00.0", amd, ("rsmi0", 1)))
    gpus = read_hwloc_xml(save(xml, "node.xml")).devices.gpus
    assert [(gpu.name, gpu.os_cpus[0]) for gpu in gpus] == [("0", 4), ("1", 0)]


def test_devices_from_sysfs(tmp_path):
    devices = {
        "pci0/0000:00:02.0": ("0x030000", "0x8086", "0-7", None),
        "pci8/a/0000:81:00.0": ("0x030200", "0x10de", "0-3", None),
        "pci8/a/0000:82:00.0": ("0x020000", "0x17db", "0-3", "net/hsn1"),
        "pci4/b/0000:41:00.0": ("0x030200", "0x10de", "4-7", None),
        "pci5/c/0000:52:00.0": ("0x020000", "0x17db", "4-7", "net/hsn0"),
        "pci4/b/0000:43:00.0": ("0x020000", "0x8086", "4-7", "net/eth0"),
    }
    (links := tmp_path / "sys/bus/pci/devices").mkdir(parents=True)
    for path, (*values, interface) in devices.items():
        folder = tmp_path / "sys/devices" / path
        (folder / (interface or "")).mkdir(parents=True)
        for file, value in zip(("class", "vendor", "local_cpulist"), values, strict=True):
            (folder / file).write_text(f"{value}\n")
        (links / folder.name).symlink_to(folder)
    gpus, nics = read_devices(HostFiles(tmp_path))
    assert copied_by_helper(tmp_path)[0].devices == (gpus, nics)
    assert gpus == (("0", (4, 5, 6, 7), ("hsn0",)), ("1", (0, 1, 2, 3), ("hsn1",)))
    assert [nic.name for nic in nics] == ["hsn0", "hsn1"]


def test_rankfile_binds_near_the_gpus(capsys, save):
    words = ["--host", "a:2,b:2", "--node", str(save(CROSSED, "node.xml")), "--grid", "2x2"]
    assert main(["rankfile", *words, "--cores-per-rank", "4"]) == 0
    slots = re.findall(r"=(\w) slot=(\S+)", capsys.readouterr().out)
    for host in "ab":
        assert [cores for name, cores in slots if name == host] == ["4-7", "0-3"]
