"""Turning the flags in a message into Python's keywords: `--max-iter 5` becomes `max_iter=5`."""

import re

_SWITCHES = """
    community-graph directed expected-count hard header keep-known overwrite raw skip-bad-lines table two-mode
"""
_WITH_VALUES = """
    block-size blocks channels column columns counts degree delimiter encoding exclude format holdout init
    label-columns labels levels max-iter max-size members memberships memory-limit method
    min-connections min-weight node-names nodes noise on-unknown
    out overlap p p-in p-out pairs panels repeats remove rtol scheduler scheduler-file seed setting
    smooth-width sources stability targets test threads time-limit times tol top truth unknown
    weights width workers
"""
KEYWORDS = {
    **{f"--{name}": name.replace("-", "_") for name in _WITH_VALUES.split()},
    **{f"--{name}": name.replace("-", "_") + "=True" for name in _SWITCHES.split()},
    "--reverse": "reverse=True",
    "--ranker": "ranker=True",
    "--no-ranker": "ranker=False",
    "--no-search": "search=False",
    "--groups": "groups",
    "--scale": "scale",
    "--side": "side",
    "--level": "level",
    "--no-header": "header=False",
    "--no-two-mode": "two_mode=False",
    "--storage-option": "storage_options",
    "-k": "channels",
    "-o": "out",
}
"""Only these change, so that a message can also name the flags of Dask or Slurm."""

_SINGLE_QUOTED = r"'(?:\\.|[^'\\])*'(?!\w)"
_DOUBLE_QUOTED = r'"(?:[^"]|(?<=[ ,])"\w[^"]*")*"(?![\w"])|".*?"(?![\w"])'
"""A quoted line of a file may hold quotes of its own."""
_QUOTED = rf"(?<!\w)(?:{_SINGLE_QUOTED}|{_DOUBLE_QUOTED}|`[^`]*`)"
_END = r"(?=[.,;:)]*(?:\s|$))"
_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"
_WORDS = "first|second|fast|em|bkn|edgelist|adjlist|matrix|metis|tab|semicolon|comma|pipe|whitespace"
_TEXT = rf"\d+(?:,\d+)+|FILE\.\w+|\d+[KMGT]i?B|{_WORDS}"
"""Whatever else follows a flag is taken for the rest of the sentence."""
_PARTS = re.compile(
    rf"{_QUOTED}|(?<![^\s(])(?P<flag>--?[a-z][a-z-]*)"
    rf"(?: (?:(?P<number>{_NUMBER})|(?P<text>{_TEXT})|(?P<key>\w+)=(?P<truth>true|false)))?{_END}"
)


def with_keywords(message: str) -> str:
    """What stands in quotes is a user's text or a command, and stays. So does a part of a path."""
    return _PARTS.sub(_as_keyword, message)


def _as_keyword(part: re.Match[str]) -> str:
    if (keyword := KEYWORDS.get(part["flag"])) is None:
        return part[0]
    if "=" in keyword or part[0] == part["flag"]:
        return f"`{keyword}`{part[0].removeprefix(part['flag'])}"
    if part["key"]:
        return f'`{keyword}={{"{part["key"]}": {part["truth"].title()}}}`'
    return f"`{keyword}={part['number']}`" if part["number"] else f'`{keyword}="{part["text"]}"`'
