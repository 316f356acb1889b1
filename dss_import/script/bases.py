"""Voltage bases for the buses that a script left without one.

A base spreads from buses that have one, and from sources, along lines and other series elements. It crosses a
transformer to the rating of the other winding. Switch states play no part, so a dead section has the right base too.
"""

import math
from collections import defaultdict, deque
from typing import Any

from dss_import.script.syntax import quote, unquote

_SQRT3 = math.sqrt(3)
# How far a rating may lie from a base that the script lists, or from one that is in use, and still mean that base.
_LISTED_TOLERANCE = 0.15
_ROUNDING_TOLERANCE = 0.01


class _Layout:
    """Which buses share a voltage level, and what sources and windings are rated, in kV to neutral."""

    def __init__(self, context: Any) -> None:
        self.neighbours: dict[str, list[str]] = defaultdict(list)
        self.across: dict[str, list[tuple[str, float]]] = defaultdict(list)
        self.sources: list[tuple[str, float]] = []
        self.windings: list[tuple[str, float]] = []
        for kind, add in (
            *((kind, self._add_series) for kind in ("line", "reactor", "capacitor", "fault")),
            ("vsource", self._add_source),
            ("transformer", self._add_transformer),
            ("autotrans", self._add_transformer),
        ):
            context.Circuit.SetActiveClass(kind)
            more = context.ActiveClass.First()
            while more:
                add(context, context.CktElement.BusNames())
                more = context.ActiveClass.Next()

    def _add_series(self, _: Any, terminals: list[str]) -> None:
        self._join(_bus(terminals[0]), _bus(terminals[-1]))

    def _add_source(self, context: Any, terminals: list[str]) -> None:
        kv, phases = float(context.Properties.Value("basekv")), context.CktElement.NumPhases()
        self.sources.append((_bus(terminals[0]), kv if phases == 1 else kv / (2 * math.sin(math.pi / phases))))

    def _add_transformer(self, context: Any, terminals: list[str]) -> None:
        ratings = [float(kv) for kv in unquote(context.Properties.Value("kvs")).replace(",", " ").split()]
        polyphase = context.CktElement.NumPhases() > 1
        windings = [
            (_bus(terminal), kv / _SQRT3 if polyphase or _between_phases(terminal) else kv)
            for terminal, kv in zip(terminals, ratings, strict=False)
        ]
        self.windings += windings
        for bus, kv in windings:
            for other, other_kv in windings:
                if other_kv == kv:  # a regulator
                    self.neighbours[bus].append(other)
                else:
                    self.across[bus].append((other, other_kv))

    def _join(self, bus: str, other: str) -> None:
        self.neighbours[bus].append(other)
        self.neighbours[other].append(bus)


def _bus(terminal: str) -> str:
    return terminal.partition(".")[0].strip().lower()


def _between_phases(terminal: str) -> bool:
    return len({"1", "2", "3"}.intersection(terminal.split(".")[1:3])) == 2


def complete_voltage_bases(context: Any, *, use_listed: bool) -> None:
    """Give a base to each bus without one. `use_listed` says that the script has `Set VoltageBases`."""
    given = {}
    for index, name in enumerate(context.Circuit.AllBusNames() if context.Circuit.NumBuses() else ()):
        context.Circuit.SetActiveBusi(index)
        given[name] = context.Bus.kVBase()
    missing = [bus for bus, kv in given.items() if not kv > 0]
    if not missing:
        return
    listed = [kv / _SQRT3 for kv in context.Settings.VoltageBases() if kv > 0] if use_listed else []
    layout = _Layout(context)
    bases = _spread(layout, {bus: kv for bus, kv in given.items() if kv > 0}, listed)
    # A bus that is joined to nothing takes the base of the circuit's source.
    fallback = next(iter(bases.values()), 1.0)
    for bus in missing:
        context.Text.Command(f"SetkVBase bus={quote(bus)} kVLN={bases.get(bus, fallback)!r}")
    if not use_listed and bases:
        context.Settings.VoltageBases(sorted({kv * _SQRT3 for kv in bases.values()}, reverse=True))


def _spread(layout: _Layout, given: dict[str, float], listed: list[float]) -> dict[str, float]:
    bases = dict(given)
    in_use = set(given.values())
    offers = deque(layout.sources)

    def flood(buses: list[str]) -> None:
        while buses:
            bus = buses.pop()
            offers.extend(layout.across[bus])
            for other in layout.neighbours[bus]:
                if other not in bases:
                    bases[other] = bases[bus]
                    buses.append(other)

    flood(list(given))
    # A winding's own rating is the last resort, for an island without a source.
    unreached = deque(layout.windings)
    while offers or unreached:
        bus, kv = (offers or unreached).popleft()
        if bus not in bases and 0 < kv < math.inf:
            bases[bus] = _nearest(kv, listed, _LISTED_TOLERANCE) or _nearest(kv, in_use, _ROUNDING_TOLERANCE) or kv
            in_use.add(bases[bus])
            flood([bus])
    return bases


def _nearest(kv: float, bases: list[float] | set[float], tolerance: float) -> float | None:
    best = min(bases, key=lambda base: abs(kv / base - 1), default=None)
    return best if best is not None and abs(kv / best - 1) <= tolerance else None
