"""Pausing Python's cycle collector, which would scan the whole process again and again during a large import."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_one_pauser = threading.Lock()


@contextmanager
def collection_paused() -> Iterator[None]:
    """Of several threads only the first pauses it, so that overlapping imports cannot keep it off for ever."""
    is_mine = gc.isenabled() and _one_pauser.acquire(blocking=False)
    if is_mine:
        gc.disable()
    try:
        yield
    finally:
        if is_mine:
            gc.enable()
            _one_pauser.release()
