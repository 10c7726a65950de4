"""Loading traffic against scipy.io.mmread, and refusing absurd files.

Each figure is that of a whole new process, imports included, as a user of the command meets it.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
from scipy.sparse import coo_array

OURS = "from sharedmap_mpi import read_traffic; result = len(read_traffic(path).weights)"
MMREAD = "from scipy.io import mmread; result = mmread(path).tocsr().nnz"
REFUSE = """
from sharedmap_mpi import InputError, read_traffic
try:
    result = read_traffic(path)
except InputError:
    result = "refused"
"""
# The child reports its own peak, since getrusage would count what it inherits from this process.
REPORT = "print(result, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
BANNER = b"%%MatrixMarket matrix coordinate integer general\n"


def measure(code, path, repeats):
    """Return the result, the best time in seconds, and the peak memory in MiB."""
    command = [sys.executable, "-c", f"path = {str(path)!r}\n{code}\n{REPORT}"]
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        times.append(time.perf_counter() - start)
    result, peak = output.rsplit(maxsplit=1)
    return result, min(times), int(peak) / 1024


def random_matrix(entries):
    size, random = max(entries // 20, 2), np.random.default_rng(0)
    return coo_array(
        (random.integers(1, 10**9, entries), random.integers(0, size, (2, entries))), (size, size)
    )


def write_edges(path, matrix_market):
    """The same entries as CSV, where they count from 1."""
    body = matrix_market.read_bytes().split(b"\n", 3)[3]
    path.write_bytes(b"src,dst,bytes\n0,0,0\n" + body.replace(b" ", b","))


def write_triangles(path, side):
    """A triangulated torus in METIS's format: the degree and the digits of the paper's del23."""
    digits = 10 ** np.arange(len(str(side * side)))[::-1]
    steps = np.array([(0, 1), (1, 1), (1, 0), (0, -1), (-1, -1), (-1, 0)])
    with open(path, "wb") as file:
        file.write(b"%d %d\n" % (side * side, 3 * side * side))
        for row in range(side):
            across = (np.arange(side)[:, None] + steps[:, 1]) % side
            ends = ((row + steps[:, 0]) % side * side + across + 1)[..., None]
            text = np.full((side, len(steps), len(digits) + 1), ord(" "), np.uint8)
            text[..., :-1] = np.where(ends >= digits, ends // digits % 10 + ord("0"), 0)
            text[:, -1, -1] = ord("\n")
            file.write(text[text > 0].tobytes())


def loading_cases(folder, entries):
    """A name, our file, and the Matrix Market file that the peer reads."""
    matrix, path = random_matrix(entries), folder / "traffic.mtx"
    for name, content in [
        ("1,000 byte counts", random_matrix(1000)),
        (f"{entries:,} fractions of 16 digits", matrix.tocsr() / 7),
        (f"{entries:,} byte counts, shuffled", matrix),
        (f"{entries:,} byte counts, row by row", matrix.tocsr()),
    ]:
        scipy.io.mmwrite(path, content)
        yield f"Matrix Market, {name}", path, path
        if "counts, " in name:
            write_edges(folder / "edges.csv", path)
            yield f"CSV, {name}", folder / "edges.csv", path
    side = round((entries * 0.8389) ** 0.5)  # 2**23 vertices beside 10 million entries
    write_triangles(folder / "mesh.graph", side)
    yield f"METIS, {side * side:,} vertices, for each byte", folder / "mesh.graph", path


def print_loading(folder, entries, repeats):
    print("| file | MB | seconds | time / peer (goal 1.3) | MiB | memory / peer (goal 1.5) |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name, path, peer_path in loading_cases(folder, entries):
        # Mixed, since a machine's speed drifts. Not in strict turns: a virtual machine may be slow
        # to hand out memory to every other process, which would always hit the same side.
        ours, peers = [], []
        turns = [(ours, OURS, path), (peers, MMREAD, peer_path)] * repeats
        for turn in np.random.default_rng(0).permutation(len(turns)):
            results, code, file = turns[turn]
            results.append(measure(code, file, 1))
        (count, seconds, memory), (peer_count, peer_seconds, peer_memory) = min(ours), min(peers)
        scale = path.stat().st_size / peer_path.stat().st_size if "METIS" in name else 1
        if count != peer_count and "METIS" not in name:
            sys.exit(f"{name}: read {count} entries, but the peer read {peer_count}")
        print(
            f"| {name} | {path.stat().st_size / 1e6:.0f} | {seconds:.2f} "
            f"| {seconds / peer_seconds / scale:.2f} | {memory:.0f} "
            f"| {memory / peer_memory / scale:.2f} |",
            flush=True,
        )


def print_refusals(folder, repeats):
    absurd = {
        "Matrix Market, 10^12 rows": BANNER + b"1000000000000 1000000000000 1\n1 2 3\n",
        "Matrix Market, 10^12 entries": BANNER + b"4 4 1000000000000\n1 2 3\n",
        "METIS, 10^12 vertices": b"1000000000000 1\n2\n1\n",
        "Scotch, 10^12 vertices": b"0\n1000000000000 2\n0 000\n1 1\n1 0\n",
        "edge list, rank 10^12": b"src,dst\n0,1000000000000\n",
        "IPM, nested entities": b'<!DOCTYPE a [<!ENTITY b "&c;&c;">]><ipm_job_profile>&b;',
        "APS, rank 10^9": b"| Rank --> Rank Volume(MB)\n0 --> 999999999 1\n| TOTAL 1\n",
        "gzip, 1 GiB in 1 MiB": gzip.compress(b"0 " * 2**22) * 128,
    }
    path = folder / "absurd"
    path.write_bytes(BANNER + b"2 2 1\n1 2 3\n")
    _, base_seconds, base_memory = measure(OURS, path, repeats)
    print("| refused file | seconds | time / tiny valid file | MiB | memory / tiny valid file |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, content in absurd.items():
        path.write_bytes(content)
        result, seconds, memory = measure(REFUSE, path, repeats)
        if result != "refused":
            sys.exit(f"{name}: not refused")
        print(
            f"| {name} | {seconds:.2f} | {seconds / base_seconds:.2f} "
            f"| {memory:.0f} | {memory / base_memory:.2f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--quick", action="store_true", help="a tenth of the entries, once")
    args = parser.parse_args()
    if args.quick:
        args.entries, args.repeats = args.entries // 10, 1
    with tempfile.TemporaryDirectory() as folder:
        print_loading(Path(folder), args.entries, args.repeats)
        print()
        print_refusals(Path(folder), args.repeats)


if __name__ == "__main__":
    main()
