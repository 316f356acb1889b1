"""Runs a user's OpenDSS script in an engine of our own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import opendssdirect

from dss_import.errors import DSSImportError

__all__ = ["compiled"]

_RUN = ("new", "edit", "more", "~", "set", "calcv", "solve", "open", "close", "enable", "disable", "batchedit", "clear")


@contextmanager
def compiled(path: str | Path) -> Iterator[Any]:
    """An OpenDSSDirect context in which the script has run."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    try:
        _run(engine, Path(path).resolve())
        if not engine.Basic.NumCircuits():
            raise DSSImportError(f"{path} defines no circuit")
        engine.Text.Command("MakeBusList")
        engine.Solution.BuildYMatrix(2, True)
        yield engine
    finally:
        engine.Text.Command("Clear")


def _find(folder: Path, name: str) -> Path:
    for part in name.strip("\"'()").replace("\\", "/").split("/"):
        folder = next((entry for entry in folder.iterdir() if entry.name.lower() == part.lower()), folder / part)
    return folder


def _run(engine: Any, path: Path) -> None:
    text = re.sub(r"(?ms)^/\*.*?\*/", "", path.read_text("latin-1"))
    for number, line in enumerate(text.splitlines(), 1):
        word, rest, *_ = (*line.split("!")[0].strip().split(None, 1), "", "")
        word = word.lower()
        try:
            if word in ("redirect", "compile"):
                _run(engine, _find(path.parent, rest))
            elif word in ("buscoords", "latlongcoords"):
                engine.Text.Command(f'{word} "{_find(path.parent, rest)}"')
            elif word.startswith(_RUN) or "." in word:
                engine.Basic.DataPath(str(path.parent)) if "file" in line.lower() else None
                engine.Text.Command(line)
        except opendssdirect.DSSException as error:
            raise DSSImportError(f"{path}, line {number}: {error}") from None
