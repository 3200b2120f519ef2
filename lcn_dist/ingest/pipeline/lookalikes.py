"""Names that differ only by characters that nobody can see."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow.compute as pc

from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.ids import Ids, buffers_of, is_text, text_of

_INVISIBLE = r"[^\P{Z} ]|[\p{Cc}\p{Cf}\x{fe00}-\x{fe0f}]|^ | $|  "
_MOST_SUSPECTS = 1000
"""For each range of names."""


def suspects_among(names: Ids) -> list[str]:
    """Some of the names that hold an invisible character or a space too many."""
    if not is_text(names) or not len(names):
        return []
    # Most names are printable ASCII without spaces, which is far quicker to see.
    if (buffers_of(names)[1].view(np.int8) > ord(" ")).all():
        return []
    return list(names.filter(pc.match_substring_regex(names, _INVISIBLE))[:_MOST_SUSPECTS].to_pylist())


def _is_hidden(character: str) -> bool:
    return not character.isprintable() or "\ufe00" <= character <= "\ufe0f"


def as_seen(name: str) -> str:
    return " ".join("".join(c for c in name if c.isspace() or not _is_hidden(c)).split())


def present_among(names: Ids, wanted: list[str]) -> list[str]:
    return list(names.filter(pc.is_in(names, text_of(wanted))).to_pylist())


def note_lookalikes(names: Iterable[str], tally: Tally) -> None:
    alike = defaultdict(list)
    for name in sorted(set(names)):
        alike[as_seen(name)].append(name)
    for seen, group in alike.items():
        if len(group) > 1:
            hidden = next((c for name in group for c in name if _is_hidden(c)), None)
            cause = "an extra space"
            if hidden:
                cause = f"a {unicodedata.name(hidden, 'control character').lower()} (U+{ord(hidden):04X})"
            tally.note(
                "lookalikes",
                f"{len(group)} nodes look like {quoted(seen)}, and differ only by what cannot be seen: "
                f"{cause}. Spell them alike if they are one node.",
            )
