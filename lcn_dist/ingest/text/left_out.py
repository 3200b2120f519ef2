"""What a table says beside its pairs: that some rows are no edges, or that a flag would help."""

from collections import Counter
from collections.abc import Sequence

from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.request import Column, ReadRequest
from lcn_dist.ingest.text.evidence import is_zero
from lcn_dist.ingest.text.fields import column
from lcn_dist.ingest.text.roles import are_ratings, seems_times, seems_weights
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import is_coordinate_heading, is_weight_heading

_JUDGED_COLUMNS = 20
_NULLS = ("\\N", "null", "NULL", "nan", "NaN", "None", "<NA>", "-1")


def unused_measures(sample: Sample, used: Sequence[int]) -> dict[str, Column]:
    """The first column that seems to hold `weights`, and the first that seems to hold `times`."""
    found: dict[str, Column] = {}
    for index in range(min(sample.width, _JUDGED_COLUMNS)):
        if index in used:
            continue
        if seems_times(sample, index):
            found.setdefault("times", sample.label(index))
        elif seems_weights(sample, index):
            found.setdefault("weights", sample.label(index))
    return found


def is_table_of_ratings(sample: Sample) -> bool:
    """Without a header, as MovieLens has it: a user, an item and the stars."""
    return not sample.header and sample.width > 2 and are_ratings(sample.profile(2))


def note_marks_of_missing_ids(sample: Sample, ids: Sequence[int], tally: Tally) -> None:
    """Such a mark would become a hub. -1 is one only where no other id is negative."""
    names = Counter(name for index in ids for name in column(sample.rows, index))
    has_negatives = any(name.startswith("-") and name != "-1" for name in names)
    for mark in _NULLS:
        if names[mark] > 1 and not (mark == "-1" and has_negatives):
            tally.note(
                "nulls",
                f"{sample.name}: {quoted(mark)} became a node. Remove its rows if it means a missing id.",
            )
            return


def note_left_out_weights(
    sample: Sample, ids: Sequence[int], used: Sequence[int], request: ReadRequest, tally: Tally
) -> None:
    if request.wanted != "edges" or request.amounts:
        return
    ignored = [index for index in range(min(sample.width, 100)) if index not in used]
    if not _note_negatives(sample, ignored, tally):
        _note_zeros(sample, ids, ignored, tally)


def _note_negatives(sample: Sample, ignored: list[int], tally: Tally) -> bool:
    """A rating of -1 is no like. Places have negative coordinates, which say nothing of the edge."""
    for index in ignored:
        label = sample.label(index)
        if is_coordinate_heading(str(label)):
            continue
        profile = sample.profile(index)
        negatives = (value for value in profile.counts if value.startswith("-") and not is_zero(value))
        if profile.form in ("integer", "fraction") and (example := next(negatives, None)):
            tally.note(
                "negatives",
                f"{sample.name}: column {label} has negative values, such as {quoted(example)}, and their "
                f"rows became edges like all others. Pass --weights {label} if it holds weights.",
            )
            return True
    return False


def _note_zeros(sample: Sample, ids: Sequence[int], ignored: list[int], tally: Tally) -> None:
    """A table for link prediction lists non-edges with the label 0, and a melted matrix has the weight 0."""
    for index in ignored:
        label = sample.label(index)
        named = isinstance(label, str) and is_weight_heading(label)
        if not (named or index == max(ids) + 1):
            continue
        profile = sample.profile(index)
        zeros = sum(count for value, count in profile.counts.items() if is_zero(value))
        unnamed = not isinstance(label, str) or label.isdecimal()
        flags = len(profile.counts) <= 2 and (unnamed or len(ignored) == 1)
        # Times and counters start at 0 too.
        weights = (
            unnamed and 50 * zeros >= len(profile.values) and not (profile.is_sorted or profile.is_unique)
        )
        if zeros and (named or flags or weights):
            remedy = f"Pass --weights {label}" if profile.form in ("integer", "fraction") else "Remove them"
            tally.note(
                "zeros",
                f"{sample.name}: rows with a 0 in column {label} became edges, like all others. {remedy} if "
                "0 means no edge.",
            )
            return
