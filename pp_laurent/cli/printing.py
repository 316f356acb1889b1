"""The pieces of the commands' summaries."""

import re
from collections.abc import Sequence

MOST_LISTED = 10
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def say(label: str, text: str) -> None:
    """Names come from the user's files, so what could steer a terminal is taken out."""
    print(_CONTROL_CHARACTERS.sub(" ", f"{label:<17}{text}"))


def say_list(label: str, heading: str, lines: Sequence[str]) -> None:
    say(label, heading)
    for line in lines[:MOST_LISTED]:
        say("", line)
    if len(lines) > MOST_LISTED:
        say("", f"and {len(lines) - MOST_LISTED:,} more")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
