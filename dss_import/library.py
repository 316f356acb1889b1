"""Loads the OpenDSS library so that any thread may call it later. Import this before anything that loads it.

The library keeps the address that the C environment had when it was loaded, and reads there whenever a new thread
first calls it. Setting a new variable moves and frees that array, so the thread would crash. The library is therefore
loaded on a copy that the C library does not own, and so never frees.
"""

import ctypes
import sys
from itertools import count


def _move_the_environment_for_good() -> None:
    libc = ctypes.CDLL(None)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    if environ.value:
        entries = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p))
        size = (next(k for k in count() if not entries[k]) + 1) * ctypes.sizeof(ctypes.c_void_p)
        libc.malloc.restype = ctypes.c_void_p
        environ.value = ctypes.memmove(libc.malloc(ctypes.c_size_t(size)), environ, size)


if sys.platform == "linux" and "dss_python_backend" not in sys.modules:
    _move_the_environment_for_good()
    import dss_python_backend  # noqa: F401
