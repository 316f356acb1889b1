"""Whatever a file holds, reading it ends in a circuit or in a `DSSImportError`."""

import random
import subprocess
import sys
import warnings
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from dss_import.errors import DSSImportError
from dss_import.script import compiled
from dss_import.script.files import Finder
from dss_import.script.includes import expand
from dss_import.script.syntax import join, split, unquote
from dss_import.script.vocabulary import COMMANDS, OPTIONS
from tests.dss_script.circuits import raw_engine, write

EVERY_CLASS = Path(__file__).with_name("every_class.dss").read_text()
PIECES = [*" \t,=!/\"'()[]{}.|\\", "//", "a", "kw", "1", "é"]
WORDS = [*COMMANDS.names, *OPTIONS.names, *PIECES, "master.dss", "@x", "/*", "*/", "\n", "\r", "file", "..", "\0"]


def _as_opendss_splits(line):
    def parameters(engine):
        engine.Parser.CmdString(line)
        found = []
        while (parameter := (engine.Parser.NextParam(), engine.Parser.StrValue()))[1]:
            found.append(parameter)
        return found

    return parameters(raw_engine().context)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_lines_split_as_in_opendss(line):
    parameters = split(line)
    expected = _as_opendss_splits(line)
    assert [(unquote(name), unquote(value)) for name, value in parameters] == expected
    assert _as_opendss_splits(join(parameters)) == expected


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(WORDS), max_size=20).map(" ".join))
def test_any_file_is_read_or_refused_by_name(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp() / "fuzz", content)
    try:
        passages = expand(path, Finder())
    except DSSImportError as error:
        assert str(path) in str(error)
    else:
        assert all(passage.file == path for passage in passages)


def damaged_script(seed):
    choose = random.Random(seed)
    lines = [line.split(" ") for line in (EVERY_CLASS + "Calcv\nSolve").splitlines()]
    for _ in range(choose.randint(1, 3)):
        words = choose.choice(lines)
        place = choose.randrange(len(words))
        name = words[place].partition("=")[0]
        match choose.randrange(4):
            case 0:
                words[place] = ""
            case 1:
                words.insert(place, choose.choice(WORDS))
            case 2:
                words[place] = f"{name}={choose.choice(['0', '-1', '1', '2', '1e99', 'x', '[]', '(file=master.dss)'])}"
            case 3:
                lines.insert(choose.randrange(2, len(lines) + 1), [choose.choice(COMMANDS.names), *words[1:3]])
    return "\n".join(" ".join(words) for words in lines)


def test_damaged_scripts_compile_or_are_refused_by_name(tmp_path):
    """In a process of its own: a thread left by another test would switch the rehearsal off."""
    command = [sys.executable, "-m", "tests.dss_script.test_fuzz", tmp_path]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert 0 < int(run.stdout) < 120
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]


def count_refusals(folder):
    refused = 0
    for seed in range(120):
        path = write(folder, damaged_script(seed))
        try:
            with warnings.catch_warnings(action="ignore"), compiled(path) as engine:
                assert engine.Solution.ModeID() == "Snap"
        except DSSImportError as error:
            assert str(error).startswith(str(path))
            refused += 1
    return refused


if __name__ == "__main__":
    print(count_refusals(Path(sys.argv[1])))
