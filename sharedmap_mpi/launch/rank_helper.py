"""Runs in front of each rank: binds it, shields it from a wrong host map, and becomes the program.

    python -I -S rank_helper.py RANK_VARIABLE relay|direct TABLE... -- PROGRAM [ARGUMENT...]

TABLE is the text that `binding.cpu_table` makes, in pieces, or `@FILE`. Thousands of copies start
at once, perhaps from a network file system, so this file imports next to nothing.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found, unused-ignore]
import errno
import os
import sys

# MPICH unpacks this map wrongly when ranks are not in blocks, and then hangs or loses its shared
# memory. Without the map it compares host names. Both PMI protocols allow a key of equal length.
_HOST_MAP_KEY = b"PMI_process_mapping"
_UNKNOWN_KEY = b"PMI_no_such_mapping"


def original_environment() -> dict[str, str]:
    """The environment as it was handed to us. Python adds LC_CTYPE to it in the C locale."""
    try:
        with open("/proc/self/environ", "rb") as file:
            had_locale = b"\0LC_CTYPE=" in b"\0" + file.read()
    except OSError:
        had_locale = True
    return {name: value for name, value in os.environ.items() if had_locale or name != "LC_CTYPE"}


def restore_signals() -> None:
    """Python ignores these two, and a program that replaces it would inherit that."""
    for number in (_signal.SIGPIPE, _signal.SIGXFSZ):
        _signal.signal(number, _signal.SIG_DFL)


def core_position(cpu: int) -> tuple[int, ...] | None:
    """The package and the first thread of a CPU's core, if the kernel tells."""
    position = []
    for name in ("physical_package_id", "thread_siblings_list"):
        try:
            with open(f"/sys/devices/system/cpu/cpu{cpu}/topology/{name}", "rb") as file:
                position.append(int(file.read().split(b",")[0].lstrip(b"-").split(b"-")[0]))
        except OSError:
            return None
    return tuple(position)


def choose_cpus(table: str, rank: int, allowed: set[int]) -> tuple[set[int], bool]:
    """Return a rank's CPUs, and whether its host is as the plan has it.

    All ranks of a host come to the same answer on the latter, so they never collide.
    """
    kinds, slot_of_rank, _ = table.split("/")
    slot = int(slot_of_rank.split(",")[rank])
    for kind in kinds.split("%"):
        assumed, _, planned = kind.partition("=")
        slots = planned.split(",")
        if slot < len(slots):
            break
        slot -= len(slots)
    fits = _cpus("+".join(slots)) <= allowed and (not assumed or _cpus(assumed) == allowed)
    fits = fits and _keeps_packages_together(slots)
    if fits and slots[slot]:
        return _cpus(slots[slot]), True
    return _share(allowed, slot, len(slots)), fits


def _cpus(text: str) -> set[int]:
    spans = [span.split("-") for span in text.split("+") if span]
    return {cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}


def _keeps_packages_together(slots: list[str]) -> bool:
    """Slots that hop between packages were planned for another numbering of the CPUs."""
    positions = [core_position(min(_cpus(slot))) for slot in slots if slot]
    packages = [position[0] for position in positions if position]
    hops = sum(packages[i - 1] != packages[i] for i in range(1, len(packages)))
    return len(packages) < len(slots) or hops < len(set(packages))


def _share(allowed: set[int], slot: int, slots: int) -> set[int]:
    """Cut the host's cores into equal shares, so that neighbouring slots stay neighbours."""
    by_position: dict[tuple[int, ...], list[int]] = {}
    for cpu in sorted(allowed):
        by_position.setdefault(core_position(cpu) or (sys.maxsize, cpu), []).append(cpu)
    units = [by_position[position] for position in sorted(by_position)]
    if len(units) < slots:
        units = [[cpu] for core in units for cpu in core]
    first = slot * len(units) // slots
    return {cpu for unit in units[first : first + len(units) // slots] for cpu in unit} or allowed


def _bind(table: str, rank: int) -> None:
    cpus, as_planned = choose_cpus(table, rank, os.sched_getaffinity(0))
    os.sched_setaffinity(0, cpus)
    if rank == 0 and not as_planned:
        _say(f"{os.uname().nodename} offers other CPUs than planned for, so its ranks share those.")


def _renumber(rank_variable: str, numbers: list[str]) -> None:
    """A PMI-1 client takes its rank from the environment, and the launcher never checks it."""
    if os.environ["PMI_SIZE"] != str(len(numbers)):
        _say(f"the placement is for {len(numbers)} ranks, not {os.environ['PMI_SIZE']}.")
        sys.exit(2)
    os.environ[rank_variable] = numbers[int(os.environ[rank_variable])]


def _start_relay(descriptor: int) -> None:
    """Put a process between the program and the launcher's PMI socket, under the same number."""
    import _socket

    inner, outer = (end.detach() for end in _socket.socketpair())
    if (child := os.fork()) == 0:
        try:
            if os.fork() == 0:  # a grandchild, so that the program's wait() never meets it
                _relay(outer, descriptor)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    os.dup2(inner, descriptor)
    os.close(inner)
    os.close(outer)


def _relay(program: int, launcher: int) -> None:
    """Copy both ways until either side closes."""
    import select

    low, high = sorted((program, launcher))
    for first, end in ((0, low), (low + 1, high), (high + 1, os.sysconf("SC_OPEN_MAX"))):
        os.closerange(first, end)
    # Launchers signal a rank's whole process group, and the program may want to survive that.
    _signal.pthread_sigmask(_signal.SIG_BLOCK, _signal.valid_signals())
    os.set_blocking(launcher, True)
    ends = select.poll()
    for end in (program, launcher):
        ends.register(end, select.POLLIN)
    while True:
        for source, _ in ends.poll():
            if not (data := os.read(source, 1 << 16)):
                return
            if source == program:  # a request is written in one piece
                data = data.replace(b"key=" + _HOST_MAP_KEY, b"key=" + _UNKNOWN_KEY)
            while data:
                data = data[os.write(launcher if source == program else program, data) :]


def _become(program: list[str], rank_variable: str) -> None:
    """Find and start the program as the launchers do, the working directory included."""
    environment = original_environment()
    restore_signals()
    name, failure = program[0], errno.ENOENT
    folders = [""] if "/" in name else [*os.environ.get("PATH", os.defpath).split(":"), "."]
    for path in (os.path.join(folder, name) for folder in folders):
        try:
            os.execve(path, program, environment)
        except OSError as error:
            if error.errno == errno.ENOEXEC:  # a script without #!
                os.execve("/bin/sh", ["sh", path, *program[1:]], environment)
            if error.errno == errno.EACCES:
                failure = error.errno
    _say(f"cannot run {name} on {os.uname().nodename}: {os.strerror(failure)}.")
    sys.exit({"PMI_RANK": 255, "SLURM_PROCID": failure}.get(rank_variable, 127))  # as theirs do


def _say(text: str) -> None:
    os.write(2, os.fsencode(f"sharedmap: {text}\n"))


def main(arguments: list[str]) -> None:
    end = arguments.index("--")
    rank_variable, mode, *pieces = arguments[:end]
    table = "".join(pieces)
    if table.startswith("@"):
        with open(table[1:], "rb") as file:
            table = file.read().decode().strip()
    if numbers := table.rpartition("/")[2]:
        _renumber(rank_variable, numbers.split(","))
    try:
        _bind(table, int(os.environ[rank_variable]))
    except (OSError, LookupError, AttributeError) as error:
        _say(f"a rank on {os.uname().nodename} runs unbound: {error!r}.")
    if mode == "relay" and "PMI_FD" in os.environ:
        _start_relay(int(os.environ["PMI_FD"]))
    _become(arguments[end + 1 :], rank_variable)


if __name__ == "__main__":
    main(sys.argv[1:])
