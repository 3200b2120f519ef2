"""What the names of columns say about them."""

import re
from collections.abc import Callable, Collection, Sequence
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
_PEOPLE = _words(
    "user uid usr customer client visitor member account person people author actor student employee "
    "reviewer reader listener viewer player patient director developer inventor shopper"
)
_BELONGINGS = _words(
    "item iid movie film product asin sku book isbn song track artist album video game business venue place "
    "location poi restaurant hotel article paper publication document doc post news page tag hashtag keyword "
    "term word topic category genre group club event course project repo company board order basket session "
    "invoice recipe ingredient drug disease gene protein plant pollinator anime app ad job skill"
)
_RELATIVES = _words(
    "friend follower followee followed following neighbor neighbour parent child manager contact partner "
    "other related similar linked next prev previous cited citing ref reference reply sender receiver "
    "recipient buyer seller start end origin"
)
_QUALIFIERS = _NODES | _words("idx index key code no num number")
_NEO4J_END = re.compile(r"[^:]*:(START|END)_ID(?:\((.*)\))?", re.IGNORECASE)
_ATTRIBUTES = _words(
    "weight weights w count counts value score strength type label kind relation interaction sign rating "
    "time timestamp ts date datetime year distance length cost probability lat lon lng latitude longitude "
    "port key"
)
_WEIGHTS = _words("weight weights w n count counts value score strength label y exists connected linked tie")
_COORDINATES = _words("lat lon lng long latitude longitude")
_AMOUNTS = _words(
    "weight weights w n count counts value score strength rating ratings stars overall plays playcount "
    "amount quantity qty frequency freq size similarity correlation"
)
_TIMES = _words("time timestamp ts date datetime year day created updated")
_RECORDS = _words(
    "review rating transaction tx txn interaction event log record row line entry checkin click order "
    "purchase message msg uuid guid"
)
_KINDS = _words("event action behavior behaviour activity verb type kind")
_EVENTS = _words(
    "view viewed pv click clicked cart addtocart buy purchase purchased transaction order like liked fav "
    "favorite favourite play played rate rated share follow comment download watch listen read visit "
    "impression skip save bookmark remove search add"
)
_DECLARED_TYPE = re.compile(r":(token|float|token_seq|float_seq|int|long|double|string)$")
"""RecBole and Neo4j put a column's type after its name."""
TOTALS = frozenset({"total", "totals", "grand total", "sum", "all"})
_INDEX = re.compile(r"|#|no\.?|index|idx|row ?(id|names?|number)?|unnamed: \d+|edge ?(id|no|number)?|\.\.\.1")


class Pair(NamedTuple):
    """Two columns named as the ends of an edge. A `sure` pair is a header whatever stands below it."""

    source: int
    target: int
    sure: bool


def without_type(name: str) -> str:
    return _DECLARED_TYPE.sub("", name)


@lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """`FromNodeId`, `from_node_id` and `FROMNODEID` all give from, node, id."""
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", without_type(name)[:80]
    ).casefold()
    spaced = re.sub(r"\b(from|to|source|target|src|dst)(node|vertex)?(id)?\b", r"\1 \2 \3", spaced)
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced))


def named_pairs(names: Sequence[str]) -> list[Pair]:
    """Columns whose names differ only in a role, such as `from_stop` and `to_stop`. Leftmost first."""
    words = [(index, words_of(name)) for index, name in enumerate(names[:64])]
    ends = {end[1].upper(): i for i, name in enumerate(names[:64]) if (end := _NEO4J_END.fullmatch(name))}
    if len(ends) == 2:
        return [Pair(ends["START"], ends["END"], sure=True)]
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


def declare_two_sides(one: str, other: str) -> bool:
    """Whether these are the ends of a Neo4j relationship, in different id spaces."""
    first, second = _NEO4J_END.fullmatch(one), _NEO4J_END.fullmatch(other)
    return bool(first and second and first[2] != second[2])


def declare_directions(one: str, other: str) -> bool:
    return bool(_NEO4J_END.fullmatch(one) and _NEO4J_END.fullmatch(other))


def _nouns(name: str) -> set[str]:
    """`movieIds`, `movieid` and `Movies` all give movie."""
    known = _PEOPLE | _BELONGINGS | _RELATIVES
    words = (word for word in words_of(name) if word not in _QUALIFIERS and word.isalpha())
    stems = ((word, word.removesuffix("s"), word.removesuffix("id")) for word in words)
    return {next((stem for stem in each if stem in known), each[0]) for each in stems}


def name_one_kind(one: str, other: str) -> bool:
    """As `gene` and `other_gene` do."""
    return not _nouns(one).isdisjoint(_nouns(other))


def name_two_kinds(one: str, other: str) -> bool:
    """As `userId` and `movieId` do, and `user_id` and `friend_id` do not."""
    first, second = _nouns(one), _nouns(other)
    roles = (first | second) & (_SOURCES | _TARGETS | _RELATIVES)
    if not (first and second) or first & second or roles or named_pairs([one, other]):
        return False
    if first & _PEOPLE and second & _PEOPLE:
        return False
    known = [bool(nouns & (_PEOPLE | _BELONGINGS)) for nouns in (first, second)]
    return all(is_known or is_node_heading(name) for is_known, name in zip(known, (one, other), strict=True))


def is_people_heading(name: str) -> bool:
    return not _PEOPLE.isdisjoint(_nouns(name))


def is_things_heading(name: str) -> bool:
    return not _BELONGINGS.isdisjoint(_nouns(name))


def may_head_an_end(name: str) -> bool:
    roles = not (_SOURCES | _TARGETS).isdisjoint(words_of(name))
    return roles or is_people_heading(name) or is_things_heading(name) or is_node_heading(name)


def find_heading(header: Sequence[str], heading: str) -> int | None:
    """The one column that means the same, as `user_id` means `userId` and `user`."""
    spellings: list[Callable[[str], object]] = [str, str.casefold, words_of, _named_kind]
    for spelling in spellings:
        found = [index for index, name in enumerate(header) if spelling(name) == spelling(heading)]
        if found and spelling(heading):
            return found[0] if len(found) == 1 else None
    return None


def _named_kind(name: str) -> tuple[set[str], list[str]] | None:
    """With any digits, which tell `user1` from `user2`."""
    nouns = _nouns(name)
    return (nouns, [word for word in words_of(name) if word.isdigit()]) if nouns else None


def is_node_heading(name: str) -> bool:
    words = words_of(name)
    return bool(words) and (set(words) <= _NODES or (len(words) == 2 and words[1] == "id"))


def is_id_heading(name: str) -> bool:
    """As `user_id`, `userid`, `asin` and `user` are, and `user_name` and `product_title` are not."""
    words = words_of(name)
    return len(words) == 1 or (bool(words) and words[-1] in _QUALIFIERS - {"name", "names"})


def is_attribute_heading(name: str) -> bool:
    return not _ATTRIBUTES.isdisjoint(words_of(name))


def is_amount_heading(name: str) -> bool:
    words = words_of(name)
    return bool(words) and words[-1] in _AMOUNTS and not is_time_heading(name)


def is_time_heading(name: str) -> bool:
    return not _TIMES.isdisjoint(words_of(name))


def is_record_heading(name: str) -> bool:
    """Whether it may number the rows of a log, as `review_id` does."""
    return _nouns(name) <= _RECORDS and bool({*words_of(name)} & {"id", "uuid", "guid"} or _nouns(name))


def is_event_heading(name: str) -> bool:
    words = set(words_of(name))
    return bool(words) and words <= _KINDS | {"name"} and words != {"name"} and words != {"event"}


def are_events(values: Collection[str]) -> bool:
    """Such as `view`, `add_to_cart` and `purchase`."""
    return bool(values) and 2 * sum(not _EVENTS.isdisjoint(words_of(value)) for value in values) > len(values)


def is_coordinate_heading(name: str) -> bool:
    return not _COORDINATES.isdisjoint(words_of(name))


def is_weight_heading(name: str) -> bool:
    """Whether a 0 beneath it may mean that there is no edge."""
    return (
        bool(words := set(words_of(name)) - _words("is has edge link")) and words <= _WEIGHTS
    ) or name.casefold().endswith(("edge", "link"))


def is_index_heading(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.casefold().replace("_", " "))) or name.startswith("__index_level_")


def is_plain_heading(name: str) -> bool:
    """Made of the words that people put in a header, with at most a letter or number to tell two apart."""
    words = [word for word in words_of(name) if len(word) > 1 and not word.isdigit()]
    known = (_NODES, _THINGS, _ATTRIBUTES, _SOURCES, _TARGETS, *_ROLES)
    return bool(words) and all(any(word in group for group in known) for word in words)
