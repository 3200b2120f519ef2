"""What the names of columns say about them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SOURCES, _TARGETS = _words("source src from"), _words("target tgt trg dst dest destination to")
_ROLES = {
    tuple(pair.split("/"))
    for pair in _words(
        "1/2 0/1 a/b u/v i/j x/y start/end origin/destination origin/dest orig/dest sender/receiver "
        "sender/recipient head/tail subject/object parent/child citing/cited follower/followee "
        "follower/followed follower/following ego/alter left/right first/second caller/callee row/col "
        "row/column user/friend"
    )
}
_NODES = _words("id ids node nodes nodeid vertex vertices name names")
_THINGS = _words("user person member account author actor gene protein character entity item page paper")
_ATTRIBUTES = _words(
    "weight weights w count counts value score strength type label kind relation interaction sign rating "
    "time timestamp ts date datetime year distance length cost probability lat lon lng latitude longitude "
    "port key"
)
_INDEX = re.compile(r"|#|no\.?|index|idx|row ?(id|names?|number)?|unnamed: \d+|edge ?(id|no|number)?|\.\.\.1")


class Pair(NamedTuple):
    """Two columns named as the ends of an edge. A `sure` pair is a header whatever stands below it."""

    source: int
    target: int
    sure: bool


@lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """`FromNodeId`, `from_node_id` and `FROMNODEID` all give from, node, id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", name[:80]).casefold()
    spaced = re.sub(r"\b(from|to|source|target|src|dst)(node|vertex)?(id)?\b", r"\1 \2 \3", spaced)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced))


def named_pairs(names: Sequence[str]) -> list[Pair]:
    """Columns whose names differ only in a role, such as `from_stop` and `to_stop`. Leftmost first."""
    words = [(index, words_of(name)) for index, name in enumerate(names[:64])]
    pairs = []
    for (source, one), (target, other) in permutations(words, 2):
        if len(one) != len(other) or _ATTRIBUTES.intersection(one):
            continue
        roles = [(a, b) for a, b in zip(one, other, strict=True) if a != b]
        if len(roles) == 1:
            sure = roles[0][0] in _SOURCES and roles[0][1] in _TARGETS
            if sure or (roles[0] in _ROLES and (len(one) > 1 or not roles[0][0].isdigit())):
                pairs.append(Pair(source, target, sure))
    return sorted(pairs, key=lambda pair: min(pair.source, pair.target))


def is_node_heading(name: str) -> bool:
    words = words_of(name)
    return bool(words) and (set(words) <= _NODES or (len(words) == 2 and words[1] == "id"))


def is_attribute_heading(name: str) -> bool:
    return not _ATTRIBUTES.isdisjoint(words_of(name))


def is_index_heading(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.casefold().replace("_", " "))) or name.startswith("__index_level_")


def is_plain_heading(name: str) -> bool:
    """Made of the words that people put in a header, with at most a letter or number to tell two apart."""
    words = [word for word in words_of(name) if len(word) > 1 and not word.isdigit()]
    known = (_NODES, _THINGS, _ATTRIBUTES, _SOURCES, _TARGETS, *_ROLES)
    return bool(words) and all(any(word in group for group in known) for word in words)
