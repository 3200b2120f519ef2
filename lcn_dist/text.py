"""Users' text, where something other than a file has to show it."""

import re
from collections.abc import Sequence

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run it."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def heading_like(wanted: str, headings: Sequence[str]) -> str:
    """The only heading that differs from `wanted` by no more than its case, or else `wanted`."""
    alike = [heading for heading in headings if str(heading).casefold() == str(wanted).casefold()]
    return alike[0] if len(alike) == 1 else wanted


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def clipped(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
