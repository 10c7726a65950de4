"""Runs in front of each rank: binds it, shields it from a wrong host map, and becomes the program.

    python -I -S rank_helper.py RANK_VARIABLE relay|direct TABLE... -- PROGRAM [ARGUMENT...]
    python -I -S rank_helper.py RANK_VARIABLE surveyed NAME=VALUE... -- PROGRAM [ARGUMENT...]

`sharedmap rankfile` prints the first form: TABLE is a `cpu_table` in pieces, or `@FILE`. The
wrapper starts the second, which `launchers/helped.py` makes. Thousands of copies start at once,
perhaps from a network file system, so this file imports next to nothing.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found, unused-ignore]
import errno
import os
import sys
import time

# MPICH unpacks this map wrongly when ranks are not in blocks, and then hangs or loses its shared
# memory. Without the map it compares host names. Both PMI protocols allow a key of equal length.
_HOST_MAP_KEY = b"PMI_process_mapping"
_UNKNOWN_KEY = b"PMI_no_such_mapping"
_FILE_SECONDS = 20  # a network file system may show a new file late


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


def _follow_survey(rank_variable: str, settings: dict[str, str]) -> bool:
    """Take this process's rank and CPUs, unless the job is not the one that was surveyed."""
    process = int(os.environ[rank_variable])
    size_variable, size = settings["size"].split(":")
    if os.environ.get(size_variable, size) != size:
        if process == 0:
            _say(f"not placed after all: the job has other than the {size} ranks surveyed.")
        return False
    rows = settings.get("rows")
    row = rows.split("/")[process] if rows else _read_row(settings["file"], process)
    rank, cpus, expected = row.strip().split(",")
    os.environ[rank_variable] = rank
    if cpus == "0":
        return True
    try:
        if not settings["check"] or _cpus_given(settings["check"]) == int(expected, 16):
            os.sched_setaffinity(0, _bits(int(cpus, 16)))
        elif process == 0:
            _say(f"{os.uname().nodename} has other CPUs than surveyed, and keeps them as they are.")
    except (OSError, ValueError) as error:
        _say(f"rank {rank} on {os.uname().nodename} keeps the launcher's CPUs: {error}.")
    return True


def _read_row(path: str, index: int) -> str:
    """All lines of the file are of one length."""
    for attempts_left in reversed(range(_FILE_SECONDS)):
        try:
            with open(path, "rb") as file:
                file.seek(index * len(file.readline()))
                return file.readline().decode()
        except OSError:
            if attempts_left:
                time.sleep(1)
    _say(f"{os.uname().nodename} cannot read {path}.")
    sys.exit(2)


def _cpus_given(scope: str) -> int:
    """The mask of this process, or of all that Slurm has started on this host for the step."""
    if scope != "step" or not os.environ.get("SLURM_CPU_BIND_TYPE", "").startswith(("mask", "map")):
        return sum(1 << cpu for cpu in os.sched_getaffinity(0))
    are_masks, given = os.environ["SLURM_CPU_BIND_TYPE"].startswith("mask"), 0
    for entry in os.environ.get("SLURM_CPU_BIND_LIST", "").split(","):
        given |= int(entry, 16) if are_masks else 1 << int(entry, 16 if "x" in entry else 10)
    return given


def _bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def _mark_start(path: str) -> None:
    """Tell the wrapper that the program has run, so that it never starts the job again."""
    try:
        if path and not os.path.exists(path):
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    except OSError:
        return


def _start_relay(descriptor: int, host_map: bytes) -> None:
    """Put a process between the program and the launcher's PMI socket, under the same number."""
    import _socket

    inner, outer = (end.detach() for end in _socket.socketpair())
    if (child := os.fork()) == 0:
        try:
            if os.fork() == 0:  # a grandchild, so that the program's wait() never meets it
                _relay(outer, descriptor, host_map)
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    os.dup2(inner, descriptor)
    os.close(inner)
    os.close(outer)


def _relay(program: int, launcher: int, host_map: bytes) -> None:
    """Copy both ways until either side closes. The host map is ours to give, or to withhold."""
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
            target = launcher if source == program else program
            if source == program and host_map and data[:6].strip().isdigit() and len(data) == 6:
                data += os.read(source, 1 << 16)  # PMI-2 may write a request's length first
            if source == program and b"key=" + _HOST_MAP_KEY in data:  # written in one piece
                if host_map:
                    target, data = program, _answer(data, host_map)
                else:
                    data = data.replace(b"key=" + _HOST_MAP_KEY, b"key=" + _UNKNOWN_KEY)
            while data:
                data = data[os.write(target, data) :]


def _answer(request: bytes, value: bytes) -> bytes:
    if request.startswith(b"cmd="):
        return b"cmd=get_result rc=0 msg=success value=%b\n" % value
    text = b"cmd=info-getjobattr-response;rc=0;found=TRUE;value=%b;" % value
    return b"%-6d%b" % (len(text), text)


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


def _follow_table(rank_variable: str, table: str) -> None:
    if table.startswith("@"):
        with open(table[1:], "rb") as file:
            table = file.read().decode().strip()
    if numbers := table.rpartition("/")[2]:
        _renumber(rank_variable, numbers.split(","))
    try:
        _bind(table, int(os.environ[rank_variable]))
    except (OSError, LookupError, AttributeError) as error:
        _say(f"a rank on {os.uname().nodename} runs unbound: {error!r}.")


def main(arguments: list[str]) -> None:
    end = arguments.index("--")
    rank_variable, mode, *words = arguments[:end]
    if mode == "surveyed":
        settings = dict(word.split("=", 1) for word in words)
        host_map = settings.get("relay") if _follow_survey(rank_variable, settings) else ""
        _mark_start(settings["mark"])
    else:
        _follow_table(rank_variable, "".join(words))
        host_map = "" if mode == "relay" else None
    if host_map is not None and "PMI_FD" in os.environ:
        _start_relay(int(os.environ["PMI_FD"]), host_map.encode())
    _become(arguments[end + 1 :], rank_variable)


if __name__ == "__main__":
    main(sys.argv[1:])
