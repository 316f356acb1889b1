"""Tries a script in a forked copy of this process before this process runs it.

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

# A rehearsal doubles the time. Longer scripts are exported by programs, and seldom hold such slips.
MAX_STEPS = 2000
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


def rehearse(steps: Sequence[Callable[[], None]], clean_up: Callable[[], None]) -> None:
    """Raise `CrashError` if the steps would crash this process. Damage to memory often shows only in `clean_up`."""
    if len(steps) > MAX_STEPS or not can_rehearse():
        return
    pipe, report = os.pipe()
    try:
        process = os.fork()
    except OSError:  # no room for a copy
        os.close(pipe)
        os.close(report)
        return
    if process == 0:
        _take_steps(steps, clean_up, report)
    os.close(report)
    try:
        _watch(pipe)
    finally:
        os.close(pipe)
        with suppress(ChildProcessError, ProcessLookupError):  # the application may collect children itself
            if os.waitpid(process, os.WNOHANG)[0] == 0:
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _watch(pipe: int) -> None:
    poller = select.poll()
    poller.register(pipe)
    survived = 0
    while poller.poll(1000 * _PATIENCE_SECONDS):
        news = os.read(pipe, 1 << 16)
        if not news:
            raise CrashError(survived)
        if news.endswith(_END):
            return
        survived += len(news)


def _take_steps(steps: Sequence[Callable[[], None]], clean_up: Callable[[], None], report: int) -> NoReturn:
    try:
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
