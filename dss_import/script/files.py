"""Finds and decodes files that were written on any system."""

import codecs
import os
import re
import stat
import tempfile
import unicodedata
from pathlib import Path

from dss_import.script.syntax import ScriptError, excerpt, fold_accents

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What editors and word processors leave behind. A byte-order mark is also found inside files that were joined.
_DEBRIS = {"\0": "", "\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "\f": " ", "\xa0": " "}
# Windows reads the five bytes that cp1252 leaves undefined as Latin-1 does.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ScriptError(f"{path} is {'a folder' if stat.S_ISDIR(status.st_mode) else 'not a regular file'}")
        if status.st_size > MAX_FILE_BYTES:
            raise ScriptError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise ScriptError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends and blanks."""
    try:
        text = _decode(read_bytes(path)).rstrip("\0")
    except UnicodeDecodeError as error:
        raise ScriptError(f"{path} is not valid {error.encoding} text: {error.reason}") from None
    if text.count("\0") > len(text) / 20:
        raise ScriptError(f"{path} is not a text file")
    for debris, replacement in _DEBRIS.items():
        text = text.replace(debris, replacement)
    return unicodedata.normalize("NFC", text)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    # UTF-16 without a mark: commands are ASCII, so every other byte is zero.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if abs(even - odd) > min(len(content), 400) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Line by line, since a file that went through two editors may hold both encodings.
        return "".join(map(_decode_line, content.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return "".join(_WINDOWS_1252[byte] for byte in line)


class Finder:
    """Finds files as Windows does: with either kind of slash and in any letter case."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def locate(self, folder: Path, name: str) -> Path:
        """The path that `name` means in `folder`. It need not exist."""
        name = name.strip().replace("\\", "/")
        wanted = Path(os.path.normpath(name if re.match("[A-Za-z]:/", name) else folder / name))
        if not wanted.is_absolute() or os.path.exists(wanted):  # noqa: PTH110, as Path.exists raises on long names
            return wanted
        found = Path(wanted.anchor)
        for part in wanted.parts[1:]:
            found /= self._entry(found, part)
        return found

    def file(self, folder: Path, name: str, default_suffix: str = "") -> Path:
        for candidate in (name, name + default_suffix):
            path = self.locate(folder, candidate)
            if path.is_absolute() and os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112
                return path
        if re.match(r"[A-Za-z]:[\\/]", name) and os.name != "nt":
            raise ScriptError(f"{excerpt(name)} is on a Windows drive; give its path relative to the script")
        raise ScriptError(f"there is no file {excerpt(name)} in {folder}")

    def _entry(self, folder: Path, name: str) -> str:
        if folder not in self._listings:
            self._listings[folder] = _listing(folder)
        matches = self._listings[folder].get(_caseless(name), [name])
        if name in matches:
            return name
        if len(matches) > 1:
            raise ScriptError(f"{excerpt(name)} could mean {' or '.join(sorted(matches))} in {folder}")
        return matches[0]


def _listing(folder: Path) -> dict[str, list[str]]:
    try:
        names = [entry.name for entry in folder.iterdir()]
    except (OSError, ValueError):
        return {}
    listing: dict[str, list[str]] = {}
    for name in names:
        listing.setdefault(_caseless(name), []).append(name)
    return listing


def _caseless(name: str) -> str:
    # An archive from Windows may unpack to names that are not UTF-8, and macOS stores accents apart.
    return unicodedata.normalize("NFC", _decode_line(os.fsencode(name))).replace("\xa0", " ").lower()


class DataFiles:
    """Private copies of load shapes, coordinates and the like, under names and in an encoding the engine can read."""

    def __init__(self, finder: Finder) -> None:
        self._finder = finder
        self._scratch = tempfile.TemporaryDirectory(prefix="pp-laurent-")
        self._copies: dict[tuple[Path, bool], str] = {}

    def copy(self, folder: Path, name: str, *, binary: bool = False) -> str:
        original = self._finder.file(folder, name)
        if (original, binary) not in self._copies:
            content = read_bytes(original) if binary else fold_accents(read_text(original)).encode()
            try:
                copy = Path(self._scratch.name, f"{os.getpid()}-{len(self._copies)}.data")  # a rehearsal has its own
                copy.write_bytes(content)
            except OSError as error:
                raise ScriptError(f"cannot make a temporary copy of {original}: {error}") from None
            self._copies[original, binary] = str(copy)
        return self._copies[original, binary]

    def with_original_names(self, message: str) -> str:
        for (original, _), copy in self._copies.items():
            message = message.replace(copy, str(original))
        return message

    def close(self) -> None:
        self._scratch.cleanup()
