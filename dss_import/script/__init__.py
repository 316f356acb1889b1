"""Runs a user's OpenDSS script in an engine of our own.

The engine never sees the user's files. We read them (`files`), follow their includes (`includes`) and hand over one
command at a time (`runner`), if it is known to be harmless (`vocabulary`, `properties`, `guards`, `rehearsal`).
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dss_import.errors import DSSImportError
from dss_import.script.engine import Engine, borrowed_engine
from dss_import.script.files import DataFiles, Finder
from dss_import.script.includes import Passage, expand
from dss_import.script.rehearsal import CrashError, rehearse
from dss_import.script.runner import Runner
from dss_import.script.syntax import ScriptError

__all__ = ["compiled", "may_read"]


@contextmanager
def compiled(path: str | Path) -> Iterator[Any]:
    """An OpenDSSDirect context in which the script at `path` has run. Do not keep it past the `with` block.

    Its buses, node references, primitive matrices and voltage bases exist, and it is in snapshot mode. Only the
    script's own snapshot solves have moved taps and capacitors.
    """
    # Not `resolve`: the includes of a linked script lie beside the link, as OpenDSS sees it.
    script = Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111
    finder = Finder()
    passages = expand(script, finder)
    with borrowed_engine() as engine:
        with closing(DataFiles(finder)) as data_files:
            runner = Runner(engine, data_files)
            _run(script, passages, runner, engine)
        for note in runner.notes:
            warnings.warn(note, stacklevel=3)
        yield engine.context


def may_read(path: Path, file: Path) -> bool:
    """Whether the script at `path` includes `file`, or names a file like it other than as a report's."""
    passages = expand(path.absolute(), Finder())
    lines = (line.lower() for passage in passages for _, line in passage.lines)
    is_named = any(
        file.name.lower() in line and not line.lstrip().startswith(("export", "show", "save")) for line in lines
    )
    return is_named or any(file.samefile(included) for included in {passage.file for passage in passages})


def _run(script: Path, passages: list[Passage], runner: Runner, engine: Engine) -> None:
    lines = [partial(runner.run, passage, *line) for passage in passages for line in passage.lines]
    try:
        rehearse([*lines, runner.finish], engine.reset)
        for line in lines:
            line()
        runner.finish()
    except ScriptError as error:
        raise DSSImportError(f"{script}: {error}") from None
    except CrashError as crash:
        advice = "look for an element that is incomplete, or whose phases differ from those of what it refers to"
        if crash.step >= len(lines):
            raise DSSImportError(f"{script}: the circuit crashes the OpenDSS engine; {advice}") from None
        passage, number, _ = lines[crash.step].args
        raise ScriptError(f"the OpenDSS engine crashes on this line; {advice}").at(passage.file, number) from None
