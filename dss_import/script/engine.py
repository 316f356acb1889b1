"""OpenDSS engines of our own, apart from the one that the user may be working with.

OpenDSSDirect.py never frees a context, so ours are cleared and used again.
"""

import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import opendssdirect

from dss_import.script.guards import check_meters
from dss_import.script.syntax import ScriptError

_WHOLE_MATRIX = 2
# The options that a script may set and that outlive `Clear`.
_DEFAULTS = "Set DefaultBaseFrequency=60 EarthModel=Deri"

_creating = threading.Lock()
_idle: list["Engine"] = []


class EngineError(ScriptError):
    """The engine's own complaint about a command."""

    def __init__(self, number: int, description: str) -> None:
        # Some come wrapped in a report whose other parts say nothing.
        wrapped = re.search(r"(?s)While Processing DSS Command:.*Error Description:(.*)Probable Cause:", description)
        super().__init__("OpenDSS says: " + " ".join((wrapped[1] if wrapped else description).split())[:600])
        self.number = number


class Engine:
    """An OpenDSSDirect context whose errors are raised whatever the user's own settings are."""

    def __init__(self) -> None:
        # A new context moves the process to the folder in which OpenDSS was loaded, unless this process-wide switch
        # is off. The context's output folder is gone at once, so that it has nowhere to write.
        with _creating, tempfile.TemporaryDirectory(prefix="pp-laurent-") as nowhere:
            allowed = opendssdirect.Basic.AllowChangeDir()
            opendssdirect.Basic.AllowChangeDir(False)
            try:
                self.context = opendssdirect.NewContext()
                self.context.Basic.DataPath(nowhere)
            finally:
                opendssdirect.Basic.AllowChangeDir(allowed)
        self.damaged = False
        self.has_new_elements = False
        self._library = self.context.dss_lib
        self._error_number = self._library.Error_Get_NumberPtr()

    def run(self, command: str) -> None:
        self._library.Text_Set_Command(command.encode())
        if self._error_number[0]:
            self._raise()

    def has_circuit(self) -> bool:
        return self.context.Basic.NumCircuits() > 0

    def list_buses(self) -> None:
        # By itself the engine overlooks a new element that names no bus, and crashes on it later.
        if self.has_circuit():
            check_meters(self.context)
            self.run("ReprocessBuses" if self.has_new_elements else "MakeBusList")
            self.has_new_elements = False

    def build(self) -> None:
        """Make the buses, node references and primitive matrices, without solving."""
        self.list_buses()
        self._library.Solution_BuildYMatrix(_WHOLE_MATRIX, 1)
        if self._error_number[0]:
            self._raise()

    def classes(self) -> list[dict[str, Any]]:
        """The engine's description of its classes and their properties."""
        schema = self.context._api_util.lib_unpatched.DSS_ExtractSchema(self.context._api_util.ctx, False)
        return json.loads(self.context.dss_ffi.string(schema))["classes"]

    def reset(self) -> None:
        self._error_number[0] = 0
        if not self.has_circuit():
            self.run("New Circuit.empty")
        self.run(_DEFAULTS)
        self.run("Clear")

    def abandon(self) -> None:
        """Never free this engine's memory, not even when Python exits: that could crash."""
        self.context.dss_ffi.gc(self.context._api_util.ctx, None)

    def _raise(self) -> None:
        number, self._error_number[0] = self._error_number[0], 0
        description = self.context.dss_ffi.string(self._library.Error_Get_Description()).decode(errors="replace")
        self.damaged |= "access violation" in description.lower()
        raise EngineError(number, description)


@contextmanager
def borrowed_engine() -> Iterator[Engine]:
    """An empty engine that no other thread is using."""
    try:
        engine = _idle.pop()
    except IndexError:
        engine = Engine()
    try:
        yield engine
    finally:
        if engine.damaged:
            engine.abandon()
        else:
            with suppress(EngineError):
                engine.reset()
                _idle.append(engine)
