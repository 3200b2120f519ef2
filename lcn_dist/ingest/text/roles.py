"""What one column of a table holds, by its heading and its values. It serves every kind of graph."""

from enum import StrEnum

from lcn_dist.ingest.text.evidence import LEAST_ROWS, Profile
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import (
    are_events,
    is_amount_heading,
    is_coordinate_heading,
    is_event_heading,
    is_record_heading,
    is_time_heading,
)

_MOST_KINDS = 12
_BEST_RATING = 10


class Role(StrEnum):
    """Each completes "The column holds ..."."""

    END = "nodes"
    WEIGHT = "weights"
    FRACTION = "fractions"
    TIME = "times"
    ROW_ID = "each row's id"
    KIND = "kinds of event"


def role_of(sample: Sample, index: int) -> Role:
    """A column may be an end of the edges unless something clearly says otherwise."""
    heading, values = sample.heading(index), sample.profile(index)
    is_numeric = values.form in ("integer", "fraction")

    if values.form == "date" or (is_time_heading(heading) and (is_numeric or not sample.rows)):
        return Role.TIME
    if is_amount_heading(heading) and (is_numeric or not sample.rows):
        return Role.WEIGHT
    if (values.form == "fraction" and len(values.values) >= LEAST_ROWS) or is_coordinate_heading(heading):
        return Role.FRACTION
    if is_record_heading(heading) and values.is_unique:
        return Role.ROW_ID
    if len(values.counts) <= _MOST_KINDS and (is_event_heading(heading) or are_events(values.counts)):
        return Role.KIND
    return Role.END


def seems_weights(sample: Sample, index: int) -> bool:
    """For a column that is no end of the edges, and so needs less proof."""
    if sample.heading(index):
        return role_of(sample, index) == Role.WEIGHT
    values = sample.profile(index)
    varied = len(values.counts) > 1 and values.form in ("integer", "fraction")
    return varied and not values.is_time and index == 2


def seems_times(sample: Sample, index: int) -> bool:
    return role_of(sample, index) == Role.TIME or (
        not sample.heading(index) and sample.profile(index).is_time
    )


def are_ratings(values: Profile) -> bool:
    """Stars are few and mostly high, where counts are mostly 1."""
    if values.form not in ("integer", "fraction") or len(values.values) < 2 * LEAST_ROWS:
        return False
    try:
        stars = [float(value) for value in values.counts.elements()]
    except ValueError:
        return False
    in_halves = all(0 < each <= _BEST_RATING and (2 * each).is_integer() for each in stars)
    return in_halves and len(values.counts) > 2 and sum(stars) > 2 * len(stars)
