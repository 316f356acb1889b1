"""Splits a line into parameters exactly as OpenDSS does, and writes parameters back."""

import re
from collections.abc import Iterable
from pathlib import Path

from dss_import.errors import DSSImportError

# A name, empty if the value is given by position, and a value that still has its quotes.
Parameter = tuple[str, str]

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(rf"\{opener}[^\{closer}]*+\{closer}?+" for opener, closer in _CLOSERS.items())
_BARE = r"[^ \t,=!/]*+(?:/(?!/)[^ \t,=!/]*+)*+"
# After a name and a quoted value, OpenDSS takes a comma for a separator only if no blank precedes it.
_PARAMETER = re.compile(
    rf"""[ \t]*+(?:((?>{_QUOTED}|{_BARE}))[ \t]*+=[ \t]*+(?=(["'(\[{{])?+))?+"""
    rf"""((?>{_QUOTED}|{_BARE}))(?(2)|[ \t]*+)[,=]?+"""
)
_EMPTY = {"", *_CLOSERS, *(opener + closer for opener, closer in _CLOSERS.items())}
_LONGEST_VARIABLE_CHAIN = 20


class ScriptError(Exception):
    """Something is wrong with a line. Whoever knows which line it is turns this into a `DSSImportError`."""

    def at(self, file: Path, line_number: int) -> DSSImportError:
        return DSSImportError(f"{file}, line {line_number}: {self}")


def split(line: str) -> list[Parameter]:
    """The parameters of a line. Like OpenDSS, stop at a comment or at the first empty value."""
    parameters = []
    for name, _, value in _PARAMETER.findall(line):
        if value in _EMPTY:
            break
        parameters.append((name, value))
    if parameters:  # a quote may run to the end of the line
        name, value = parameters[-1]
        closer = _CLOSERS.get(value[0], "")
        parameters[-1] = name, value.removesuffix(closer) + closer
    return parameters


def first_word(line: str) -> Parameter:
    match = _PARAMETER.match(line)
    assert match is not None  # every part of the pattern may be empty
    return match[1] or "", match[3]


def join(parameters: Iterable[Parameter]) -> str:
    return " ".join([f"{name}={value}" if name else value for name, value in parameters])


def unquote(token: str) -> str:
    closer = _CLOSERS.get(token[:1])
    return token[1:].removesuffix(closer) if closer else token


def quote(text: str) -> str:
    for opener, closer in _CLOSERS.items():
        if closer not in text:
            return opener + text + closer
    raise ScriptError(f"{excerpt(text)} holds every kind of quote and bracket, so OpenDSS cannot read it")


def excerpt(text: str) -> str:
    """The user's text, fit for a message."""
    return '"' + "".join(letter if letter.isprintable() else "?" for letter in text[:200]) + '"'


def fold_accents(text: str) -> str:
    """Lower the case of letters beyond ASCII. The engine does so only in some locales, and would split a bus."""
    return text if text.isascii() else re.sub(r"[^\x00-\x7f]", lambda letter: letter[0].lower(), text)


class Variables:
    """The values that `var @name=value` has given so far."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}

    def define(self, parameters: Iterable[Parameter]) -> None:
        for name, value in parameters:
            if name:
                self._values[unquote(name).lower()] = unquote(self._substitute(value))

    def substitute(self, parameters: list[Parameter]) -> list[Parameter]:
        if not self._values:
            return parameters
        return [(name, self._substitute(value)) for name, value in parameters]

    def _substitute(self, token: str) -> str:
        for _ in range(_LONGEST_VARIABLE_CHAIN):
            text = unquote(token)
            name = text.partition("^" if "^" in text else ".")[0]
            if not name.startswith("@") or name.lower() not in self._values:
                return token
            token = quote(self._values[name.lower()] + text[len(name) :])
        raise ScriptError(f"the variable {excerpt(name)} is defined by itself")
