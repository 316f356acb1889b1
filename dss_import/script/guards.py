"""Refuses, by name, the mistakes that are known to crash the engine."""

import re
from typing import Any

from dss_import.script.syntax import ScriptError, excerpt, split, unquote

_MOST_CONDUCTORS = 50
_RANGES = {
    **dict.fromkeys(("phases", "nphases", "nconds", "cond", "wdg", "winding", "tapwinding"), (1, _MOST_CONDUCTORS)),
    **dict.fromkeys(("terminal", "monitoredterm", "switchedterm"), (1, _MOST_CONDUCTORS)),
    **dict.fromkeys(("npts", "numharm"), (0, 100_000_000)),
    **dict.fromkeys(("seasons", "nvariables", "shots"), (0, 10_000)),
    "numsteps": (1, 10_000),
    "windings": (2, _MOST_CONDUCTORS),
}
_BUS = re.compile(rf"[^.]+(?:\.[ \t]*[0-9]{{0,9}}[ \t]*){{0,{_MOST_CONDUCTORS}}}")

GUARDED_PROPERTIES = frozenset({*_RANGES, "bus", "bus1", "bus2", "buses"})


def check_value(name: str, value: str) -> None:
    """Check one of the `GUARDED_PROPERTIES`."""
    text = unquote(value)
    if name in _RANGES:
        least, most = _RANGES[name]
        try:
            number = float(text)
        except ValueError:  # a formula, or something for the engine to refuse
            return
        if not least <= number <= most:
            raise ScriptError(f"{name}={text} is not between {least} and {most:,}")
        return
    for bus in [unquote(bus) for _, bus in split(text)] if name == "buses" else [text]:
        if not _BUS.fullmatch(bus):
            raise ScriptError(f'{excerpt(bus)} is not a bus name with node numbers, such as "mill.1.2"')


def check_meters(context: Any) -> None:
    """The engine traces each meter's zone whenever it lists the buses, starting from the metered element."""
    for meter in context.Meters:
        name, element = meter.Name(), meter.MeteredElement()
        if not element or element.lower().startswith("vsource."):  # the source is the engine's default
            raise ScriptError(f"EnergyMeter.{name} is on no line or transformer")
        context.Circuit.SetActiveElement(element)
        if not context.CktElement.Enabled():
            raise ScriptError(f"EnergyMeter.{name} is on {element}, which is disabled; disable the meter too")
