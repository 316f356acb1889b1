"""Tries each step in a forked copy of this process before this process takes it.

The engine checks little. Many faulty scripts end in a segmentation fault, and no list of guards covers them all. When
the copy dies, the import can name the line and carry on.
"""

import faulthandler
import gc
import os
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

# Damage to the engine's memory may show long after its cause. So a short script is rehearsed to its very end first,
# and only a long one side by side, where the wait would be felt.
_MOST_STEPS_TO_WAIT_FOR = 2000
# A copy that is silent for so long is abandoned, so that it can never block the import.
_PATIENCE_SECONDS = 120
_STEP, _END = b".", b"!"
_HOUSEKEEPERS = ("ipykernel", "IPython", "tqdm")

# Python counts the idle threads of the BLAS library. `can_rehearse` rules out those that matter.
warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning, __name__)


class CrashError(Exception):
    """The copy died in step number `step`, or in cleaning up if there is no such step."""

    def __init__(self, step: int) -> None:
        super().__init__(step)
        self.step = step


def can_rehearse() -> bool:
    """A fork can hang while another thread is in NumPy, so allow only threads that are known to run no such code."""
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    owners = (getattr(thread, "_target", None) or type(thread) for thread in others)
    return hasattr(os, "fork") and all(str(getattr(o, "__module__", "")).startswith(_HOUSEKEEPERS) for o in owners)


def perform(steps: Sequence[Callable[[], None]], clean_up: Callable[[], None]) -> None:
    """Take the steps, each only after the copy has survived it. The copy also tries `clean_up`."""
    copy = _Copy(steps, clean_up)
    lead = len(steps) + 1 if len(steps) <= _MOST_STEPS_TO_WAIT_FOR else 1
    try:
        for number, step in enumerate(steps):
            copy.wait_for(number + lead)
            step()
    finally:
        copy.close()


class _Copy:
    def __init__(self, steps: Sequence[Callable[[], None]], clean_up: Callable[[], None]) -> None:
        self._process = self._survived = 0
        self._running = False
        if not can_rehearse():
            return
        self._pipe, report = os.pipe()
        try:
            self._process = os.fork()
        except OSError:  # no room for a copy
            os.close(self._pipe)
        else:
            if self._process == 0:
                _rehearse(steps, clean_up, report, self._pipe)
            self._running = True
        os.close(report)

    def wait_for(self, step_count: int) -> None:
        while self._running and self._survived < step_count:
            watch = select.poll()
            watch.register(self._pipe)
            news = os.read(self._pipe, 1 << 16) if watch.poll(1000 * _PATIENCE_SECONDS) else _END
            if not news:
                raise CrashError(self._survived)
            self._survived += news.count(_STEP)
            self._running = not news.endswith(_END)

    def close(self) -> None:
        if self._process:
            os.close(self._pipe)
            with suppress(ChildProcessError, ProcessLookupError):  # the application may collect children itself
                if os.waitpid(self._process, os.WNOHANG)[0] == 0:
                    os.kill(self._process, signal.SIGKILL)
                    os.waitpid(self._process, 0)


def _rehearse(steps: Sequence[Callable[[], None]], clean_up: Callable[[], None], report: int, unused: int) -> NoReturn:
    try:
        os.close(unused)
        _die_without_trace()
        # An ordinary error ends the rehearsal. The original will meet it too, and report it.
        with suppress(Exception):
            for step in steps:
                step()
                os.write(report, _STEP)
        with suppress(Exception):
            clean_up()
        os.write(report, _END)
    finally:
        os._exit(0)


def _die_without_trace() -> None:
    gc.disable()  # finalizers belong to the original
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
