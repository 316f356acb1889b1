"""Example feeders, as pandapower nets. Each call returns a new net.

IEEE 13 comes with the package. The others are read from the folder that `PP_LAURENT_DATA` names, or else downloaded
once. The IEEE feeders are the work of the IEEE PES Test Feeder Working Group; K1 and the OpenDSS models of the
downloaded feeders are EPRI's.
"""

from pathlib import Path

from pp_laurent.examples.public import FEEDERS, FeederUnavailableError, master_script

__all__ = ["NAMES", "FeederUnavailableError", "script"]

NAMES = ("ieee13", *FEEDERS)


def script(name: str) -> Path:
    """The OpenDSS master script of one of `NAMES`."""
    key = name.lower().replace("_", "-")
    if key not in NAMES:
        raise ValueError(f"There is no example {name!r}. Choose from {', '.join(NAMES)}.")
    return Path(__file__).with_name("ieee13.dss") if key == "ieee13" else master_script(key)
