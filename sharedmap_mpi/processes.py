"""The one place where outside programs are started: launchers, a site's tools, and Python."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from typing import IO

_FORWARDED = (
    signal.SIGHUP,
    signal.SIGINT,
    signal.SIGQUIT,
    signal.SIGTERM,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGALRM,
    signal.SIGURG,
    signal.SIGXCPU,
)
TIMED_OUT = 124
_GRACE_SECONDS = 5
_LINGER_SECONDS = 1
_EXIT_SHARE = 0.25  # of the time that a launch took; Open MPI 5 needs up to an eighth to end
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
# Python puts the working directory first. Our own parent comes last, in case nothing else has us.
_SAFE_PATH = "import sys; sys.path[:] = [*filter(None, sys.path), sys.argv.pop(1)]; "
_RUN_MODULE = "import runpy; runpy.run_module(sys.argv.pop(1), None, '__main__', True)"

# Kept while `asking_once` lasts.
_answers: dict[tuple[str, ...], str | TimeoutError | None] | None = None


class NotStarted(OSError):
    """The launcher has not run. No other error of `run` means that."""


class Located(str):
    """The path of a program that is to be started under another word, as a shell would."""

    word: str

    def __new__(cls, path: str, word: str) -> Located:
        located = super().__new__(cls, path)
        located.word = word
        return located


def _as_called(argv: Sequence[str]) -> list[str]:
    return [argv[0].word if isinstance(argv[0], Located) else argv[0], *argv[1:]]


def python_code(code: str) -> list[str]:
    """A command like `python -c CODE` that never imports from the working directory."""
    parent = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    return [sys.executable, "-c", _SAFE_PATH + code, parent]


def python_module(name: str) -> list[str]:
    """A command like `python -m NAME` that never imports from the working directory."""
    return [*python_code(_RUN_MODULE), name]


@contextlib.contextmanager
def asking_once() -> Iterator[None]:
    """Let `output_of` remember its answers, for the length of one command."""
    global _answers
    before, _answers = _answers, {}
    try:
        yield
    finally:
        _answers = before


def output_of(command: Sequence[str], *, seconds: float) -> str | None:
    """What a site's tool prints, or None if it is missing, fails or takes too long."""
    try:
        return answer_of(command, seconds=seconds)
    except TimeoutError:
        return None


def answer_of(command: Sequence[str], *, seconds: float) -> str | None:
    """Like `output_of`, but a tool that takes too long raises `TimeoutError`."""
    answers = {} if _answers is None else _answers
    if (key := tuple(command)) not in answers:
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds, check=True
            )
            answers[key] = done.stdout.decode(errors="replace")
        except subprocess.TimeoutExpired:
            answers[key] = TimeoutError(command[0])
        except (OSError, subprocess.SubprocessError):
            answers[key] = None
    if isinstance(answer := answers[key], TimeoutError):
        raise answer
    return answer


def start_silent(
    argv: Sequence[str], environment: Mapping[str, str], descriptors: Sequence[int]
) -> subprocess.Popen[bytes]:
    """Start a worker that has no open files of ours but `descriptors`."""
    nothing = subprocess.DEVNULL
    return subprocess.Popen(
        argv, env=environment, pass_fds=descriptors, stdin=nothing, stdout=nothing, stderr=nothing
    )


def flush_output() -> None:
    if sys.stdout is not None:  # None if the caller has closed it
        sys.stdout.flush()


def exec_launcher(argv: Sequence[str], environment: Mapping[str, str]) -> int:
    """Replace this process by the launcher."""
    flush_output()
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and exec keeps that
        _set_default_action(number)
    os.execve(argv[0], _as_called(argv), environment)


def _set_default_action(number: int) -> None:
    try:
        signal.signal(number, signal.SIG_DFL)
    except ValueError:  # Python allows that only in the main thread
        import ctypes

        ctypes.CDLL(None).signal(number, None)


def run(
    argv: Sequence[str],
    environment: Mapping[str, str],
    scratch: str | os.PathLike[str] | None = None,
    received: list[int] | None = None,
    tell_parent: Callable[[], object] | None = None,
) -> int:
    """Run a launcher with our open files, pass signals on to it, and return its `returncode`.

    The folder `scratch` is removed if this process is killed meanwhile; otherwise that is left to
    the caller. The signals that arrive are added to `received`. `tell_parent` is called just before
    the launch. That parent stands in for us, and relays each signal as SIGRTMIN plus its number.
    """
    job: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def forward(number: int, _: object) -> None:
        if received is not None:
            received.append(number)
        if job is None:
            early.append(number)
        elif not sent_to_group(number):  # launchers take a second signal as "abort at once"
            job.send_signal(number)

    # One that is ignored, as under nohup, stays so.
    wanted = [number for number in _FORWARDED if signal.getsignal(number) != signal.SIG_IGN]
    handlers: dict[int, Callable[[int, object], None]] = dict.fromkeys(wanted, forward)
    if tell_parent:
        handlers = dict.fromkeys(wanted, lambda *_: None)
        for relayed in _FORWARDED:
            handlers[signal.SIGRTMIN + relayed] = lambda n, _: forward(n - signal.SIGRTMIN, None)
    flush_output()
    try:
        with group_signal_watcher(scratch) as sent_to_group, _handling(handlers):
            tie = _tie_to_parent()
            if tell_parent:
                tell_parent()
            job = subprocess.Popen(
                _as_called(argv),
                executable=argv[0],
                env=environment,
                close_fds=False,
                preexec_fn=tie,
            )
            for number in early:
                job.send_signal(number)
            return job.wait()
    except OSError as error:
        if job is None:
            raise NotStarted(error.errno, error.strerror) from None
        return job.wait()


def capture(
    argv: Sequence[str], environment: Mapping[str, str], seconds: float
) -> subprocess.CompletedProcess[str]:
    """Run a short command without input. After `seconds` it is ended, with status TIMED_OUT."""
    with subprocess.Popen(
        _as_called(argv),
        executable=argv[0],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        preexec_fn=_tie_to_parent(),
    ) as job:
        try:
            output = job.communicate(timeout=seconds)
            return subprocess.CompletedProcess(argv, job.returncode, *output)
        except subprocess.TimeoutExpired as late:
            job.terminate()  # lets a launcher take its ranks down
            with contextlib.suppress(subprocess.TimeoutExpired):
                job.wait(_GRACE_SECONDS)
            job.kill()
            so_far = (late.stdout or b"").decode(errors="replace")
            return subprocess.CompletedProcess(argv, TIMED_OUT, so_far, "")


def gather(
    argv: Sequence[str],
    environment: Mapping[str, str],
    seconds: float,
    is_whole: Callable[[str], bool],
    meanwhile: Callable[[], object] | None = None,
    often_hangs: bool = False,
) -> subprocess.CompletedProcess[str]:
    """`capture` for a launcher, which gets no terminal, and may hang once it has said all.

    It is ended when its output `is_whole` and has stood still for a second, or for less if it
    `often_hangs`.
    """
    import tempfile

    def text_of(file: IO[bytes]) -> str:
        size = os.fstat(file.fileno()).st_size
        return os.pread(file.fileno(), size, 0).decode(errors="replace")

    deadline = (began := time.monotonic()) + seconds
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        job = subprocess.Popen(
            _as_called(argv),
            executable=argv[0],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            start_new_session=True,
            preexec_fn=_tie_to_parent(),
        )
        try:
            if meanwhile:
                meanwhile()
            size, look_at = 0, deadline
            while (status := job.poll()) is None and (now := time.monotonic()) < deadline:
                if size != (size := os.fstat(out.fileno()).st_size):
                    linger = _EXIT_SHARE * (now - began) if often_hangs else _LINGER_SECONDS
                    look_at = now + min(linger, _LINGER_SECONDS)
                elif now > look_at:
                    if is_whole(text_of(out)):
                        break
                    look_at = deadline
                time.sleep(0.004)
        finally:
            _end_session(job)
        status = TIMED_OUT if status is None else status
        return subprocess.CompletedProcess(argv, status, text_of(out), text_of(errors))


def run_until(
    argv: Sequence[str],
    environment: Mapping[str, str],
    is_over: Callable[[], bool],
    output: IO[bytes],
    reads_input: bool,
) -> int | None:
    """Run a launcher until `is_over`, and then end it with all that it has started on this host.

    Return its `returncode` if it ended by itself.
    """
    with _ending_orphans():
        try:
            job = subprocess.Popen(
                _as_called(argv),
                executable=argv[0],
                env=environment,
                stdin=None if reads_input else subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=_tie_to_parent(),
            )
        except OSError as error:
            raise NotStarted(error.errno, error.strerror) from None
        try:
            while (status := job.poll()) is None and not is_over():
                time.sleep(0.05)
            return status
        finally:
            _end_session(job)


@contextlib.contextmanager
def _ending_orphans() -> Iterator[None]:
    """Adopt the descendants whose parents end meanwhile. Kill those that do not end soon after."""
    import ctypes

    prctl, others = ctypes.CDLL(None).prctl, _children()
    prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    try:
        yield
    finally:
        began = time.monotonic()
        while (orphans := _children() - others) and time.monotonic() < began + _GRACE_SECONDS:
            for orphan in orphans:
                with contextlib.suppress(OSError):
                    if time.monotonic() > began + _LINGER_SECONDS:
                        os.kill(orphan, signal.SIGKILL)
                    os.waitpid(orphan, os.WNOHANG)
            time.sleep(0.02)
        prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


def _children() -> set[int]:
    found = set()
    for name in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.add(int(name))
    return found


def _end_session(job: subprocess.Popen[bytes]) -> None:
    """End a process group. SIGTERM comes first, which lets a launcher take its ranks down."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        if job.poll() is None:
            os.killpg(job.pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                job.wait(_GRACE_SECONDS)


def exit_like(status: int) -> int:
    """Die of the signal that killed the launcher, if one did. Else return its exit status."""
    if status < 0:
        if -status != signal.SIGKILL:
            _set_default_action(-status)
        signal.raise_signal(-status)
    return status


@contextlib.contextmanager
def _handling(handlers: Mapping[int, Callable[[int, object], None]]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _tie_to_parent() -> Callable[[], None] | None:
    """Return what makes a child get SIGTERM when we are killed outright."""
    if sys.platform != "linux":
        return None
    import ctypes

    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM, 0, 0, 0)


@contextlib.contextmanager
def group_signal_watcher(scratch: str | os.PathLike[str] | None) -> Iterator[Callable[[int], bool]]:
    """Keep a child that tells whether a signal went to the whole process group, as Ctrl-C does.

    It also outlives a SIGKILL of this process, and then removes `scratch`.
    """
    questions, ask = os.pipe()
    answers, answer = os.pipe()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _FORWARDED)
    if (child := os.fork()) == 0:
        try:
            os.close(ask)
            _watch_signals(questions, answer, scratch)
        finally:
            os._exit(0)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    os.close(answer)

    def sent_to_group(number: int) -> bool:
        os.write(ask, bytes([number]))
        return os.read(answers, 1) == b"\1"

    try:
        yield sent_to_group
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        for descriptor in (questions, ask, answers):
            os.close(descriptor)


def _watch_signals(questions: int, answer: int, scratch: str | os.PathLike[str] | None) -> None:
    import shutil

    while question := os.read(questions, 1):
        time.sleep(0.02)  # for a scheduler that signals a job's processes one by one
        pending = question[0] in signal.sigpending()
        if pending:
            signal.sigwait(question)
        os.write(answer, bytes([pending]))
    if scratch is not None:
        os.closerange(0, 3)  # if the folder hangs, a reader of the job's output must not wait
        shutil.rmtree(scratch, ignore_errors=True)
