"""The wrapper's socket to the srun that has offered it a step. See launcher/spank/sharedmap.c."""

from __future__ import annotations

import os
import struct
from dataclasses import dataclass

from ... import processes

_DECIDING, _DECLINED, _RUNNING, _ENDED = range(4)
_STORING_SECONDS = 120  # and a share of the step's time, since large jobs leave large recordings
_STORING_SHARE = 0.01


@dataclass(frozen=True)
class PluginLink:
    descriptor: int

    def ask_for(self, seconds: float) -> None:
        """Have srun wait so long for a decision."""
        self._send_or_exit(_DECIDING, seconds)

    def decline(self) -> None:
        """Hand the step back to srun and exit. Returns only if srun is waiting for our exit."""
        processes.flush_output()
        if self._send(_DECLINED):
            os._exit(0)

    def claim(self) -> None:
        """Tell srun that the step is about to start. If srun has gone on alone, exit."""
        self._send_or_exit(_RUNNING)

    def report(self, returncode: int, seconds: float = 0) -> None:
        """Give srun the status of a step that took `seconds`. No later fault can change it."""
        status = 128 - returncode if returncode < 0 else returncode
        self._send(_ENDED, _STORING_SECONDS + _STORING_SHARE * seconds, status)

    def _send_or_exit(self, state: int, seconds: float | None = None) -> None:
        if not self._send(state, seconds):
            os._exit(1)

    def _send(self, state: int, seconds: float | None = None, status: int = 1) -> bool:
        wait = -1 if seconds is None else int(min(seconds, 1e6) * 1000)
        try:
            os.write(self.descriptor, struct.pack("3i", state, wait, status))
        except OSError:
            return False
        return True
