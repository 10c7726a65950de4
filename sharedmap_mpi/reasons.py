"""Every reason for which a job is or is not placed. The codes are stable; the wording is not."""

from __future__ import annotations

from dataclasses import dataclass

PLACED = "placed"
IGNORED = "ignored"  # nothing to place; said only under --verbose
NO_GAIN = "no gain"
LEARNING = "learning"  # this run is recorded, so that later ones can be placed
BLOCKED = "blocked"

_NOTHING = "No action is needed."
_SEE_VERBOSE = "--verbose shows the launcher's message."

# For each kind, its codes. Each code has what it means, and what the user can do.
REASONS: dict[str, dict[str, tuple[str, str]]] = {
    PLACED: {"placed": ("the job is placed", _NOTHING)},
    IGNORED: {
        "disabled": ("SHAREDMAP_DISABLE is set", "Unset it to have jobs placed."),
        "leave-alone": ("a setting excludes the program", "Give --matrix to place it anyway."),
        "too-short": ("its runs are shorter than min_run_time", "Lower that setting to place it."),
        "no-job": ("the command starts no job", _NOTHING),
        "single-rank": ("the job has a single rank", _NOTHING),
        "not-runnable": ("the program is missing here or cannot be run", "Check its path."),
        "no-mpi": ("the command made no MPI calls when it last ran", "--record tries again."),
    },
    NO_GAIN: {
        "no-gain": ("nothing to gain over the launcher's own order", _NOTHING),
        "might-harm": ("moving ranks might make the job slower", _NOTHING),
    },
    LEARNING: {
        "first-run": ("first run", _NOTHING),
        "record-asked": ("--record was given", _NOTHING),
        "record-only": (
            "the job is only to be recorded",
            "Unset record_only, or give --sharedmap.",
        ),
        "new-size": ("the program has not run on this number of ranks", "See `sharedmap tune`."),
        "program-changed": ("the program differs from that of the recorded runs", _NOTHING),
        "arguments-changed": ("its arguments differ from those of the recorded runs", _NOTHING),
        "input-changed": ("an input file differs from that of the recorded runs", _NOTHING),
        "devices-unknown": ("a script may pick CPUs or GPUs by the world rank", _NOTHING),
        "unconfirmed": ("the traffic may be random, so a second run must confirm it", _NOTHING),
        "speed-check": ("the last placed runs were slower than an earlier bare one", _NOTHING),
        "tuned": ("trials of `sharedmap tune`", _NOTHING),
        "profile-damaged": ("the cached profile is damaged", _NOTHING),
    },
    BLOCKED: {
        "unknown-launcher": ("the launcher is not known", "Name a similar one with --launcher."),
        "unsupported-launcher": ("the launcher cannot be given a placement", "Use mpirun or srun."),
        "bad-setting": ("a variable, setting or file is wrong", "`sharedmap doctor` checks these."),
        "unclear-command": ("the command is not understood", "Check the launcher's options."),
        "already-placed": ("the command already places its ranks", "Remove that option or file."),
        "unsupported-option": ("an option rules out a placement", "Leave it out if you can."),
        "no-allocation": ("outside an allocation the hosts are not known", "Use salloc or sbatch."),
        "files-on-hosts": ("a rank's files depend on its host", "Use one shared folder."),
        "own-numbering": ("the program ignores the ranks' order", "See `sharedmap order`."),
        "unknown-library": ("the program's MPI library is not known", "Name it with --launcher."),
        "cannot-record": ("the run cannot be recorded", "Give its traffic with --matrix."),
        "cache-unusable": ("the cache cannot be read", "Check it, or set XDG_CACHE_HOME."),
        "did-worse": ("placed runs did worse than bare ones", "`sharedmap tune` tests it again."),
        "unstable-traffic": ("its traffic has changed from run to run", _NOTHING),
        "size-mismatch": (
            "the traffic has another number of ranks",
            "Give traffic of the job's size.",
        ),
        "no-shared-folder": ("hosts share no folder", "Set SHAREDMAP_RECORD_DIR to a shared one."),
        "survey-failed": ("the survey of the job's slots failed", _SEE_VERBOSE),
        "no-helper": ("the rank helper cannot run", "Install sharedmap where all hosts see it."),
        "may-spawn": ("the program may call MPI_Comm_spawn", "Open MPI 5 can place such jobs."),
        "slots-would-change": ("a placed job could get other resources", _NOTHING),
        "cannot-rebind": ("--cores-per-rank cannot be applied", "Bind with the launcher's flags."),
        "host-map-too-long": ("the map of ranks to hosts is too long", "Use another launcher."),
        "trial-failed": ("a trial of the placement gave other slots", _SEE_VERBOSE),
        "launch-refused": ("the launcher refused the placement", _NOTHING),
        "many-surveys": ("the Slurm job has used up its surveys", "Raise --max-surveys."),
        "folder-hangs": ("a file system does not answer", "Report it to your site."),
        "too-slow": ("placing takes too long", "Raise --max-delay, or use --preset fast."),
        "internal-error": ("sharedmap failed", "Please report this."),
    },
}
_KIND_OF = {code: kind for kind, codes in REASONS.items() for code in codes}


@dataclass(frozen=True)
class Reason:
    """Why one job is or is not placed. `message` is a clause, and `advice` a sentence."""

    code: str
    message: str
    advice: str
    kind: str


def because(code: str, message: object = "", advice: str = "") -> Reason:
    """Make a `Reason`. A message or advice that fits this job better replaces the table's."""
    kind = _KIND_OF[code]
    meaning, usual_advice = REASONS[kind][code]
    return Reason(code, str(message).rstrip(".") or meaning, advice or usual_advice, kind)
