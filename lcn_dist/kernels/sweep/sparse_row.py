"""The second half of the `fast` update: from a row's sums to its new channels and values."""

import numpy as np

from lcn_dist.kernels.arrays import (
    IMBALANCE,
    LARGEST_CHANGE,
    MASS,
    OTHER_SERIES,
    Doubles,
    Singles,
)
from lcn_dist.kernels.cells import LANES, Cells, Entries
from lcn_dist.kernels.formulas import (
    background_prior,
    is_membership,
    new_value,
    smoothing_prior,
)
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked, score_of
from lcn_dist.kernels.simd import at, put
from lcn_dist.kernels.sweep.candidates import LEAST_D, g_and_d, place_of
from lcn_dist.kernels.sweep.sparse_state import Rule, Scratch
from lcn_dist.kernels.sweep.tile import series
from lcn_dist.tuning import LEAST_BACKGROUND_D, LEAST_ENTRANTS, NEIGHBOURS_FOR_AN_ENTRANT


@helper
def least_ratio(rule: Rule) -> np.float32:
    """The G / D above which a channel may enter a row."""
    return np.float32(rule.cut / rule.smoothing if rule.smoothing > 0 else 1 / (1 - rule.cut))


@helper
def rank_candidates(sizes: Singles, least: np.float32, most: int, scratch: Scratch, touched: int) -> int:
    """Put first in `keys` the channels outside the row with the largest G / D above `least`."""
    count, found, floor = touched if most else 0, 0, ranked(least, 0)
    for c in range(count):
        k = at(scratch.candidates.touched, c)
        g, d = g_and_d(sizes, scratch.candidates, k)
        put(scratch.keys, c, ranked(g / d, k) * np.uint64(at(scratch.slot, k) == 0))
    # In a loop of its own, so that no store's address waits for a division.
    for c in range(count):
        key = at(scratch.keys, c)
        put(scratch.keys, found, key)
        found += key > floor
    return keep_largest(scratch.keys, found, most)


@helper
def add_entrants(
    length: int, degree: float, sizes: Singles, rule: Rule, scratch: Scratch, touched: int
) -> int:
    """Key each channel that the row may take up by its `a`, and leave its value in place of its G."""
    # More would only make the early rows wide and slow, and then leave again.
    most = rule.entrants
    if not rule.smoothing > 0:
        most = min(most, LEAST_ENTRANTS + int(degree) // NEIGHBOURS_FOR_AN_ENTRANT)
    if rule.fill < rule.width:
        most = min(most, max(rule.fill - length, 0))
    kept = 0
    for c in range(rank_candidates(sizes, least_ratio(rule), most, scratch, touched)):
        k = channel_of(at(scratch.keys, c))
        g, d = g_and_d(sizes, scratch.candidates, k)
        a = 1 - d / g if g > d else rule.smoothing * g / d
        put(scratch.keys, kept, ranked(np.float32(a), k))
        put(scratch.candidates.sums, place_of(scratch.candidates, k), new_value(a, d))
        kept += bool(a > rule.cut)
    return kept


@helper
def add_survivors(
    own: Cells,
    first: int,
    channels: int,
    degree: float,
    sizes: Singles,
    rule: Rule,
    scratch: Scratch,
    kept: int,
    totals: Doubles,
) -> int:
    """The same for the channels that the row already has, whose values go to `updated`."""
    cut = rule.cut * min(degree, 1.0)  # Light edges may add up to less than one.
    imbalance = mass = dropped = 0.0
    with_itself = series(np.float64(scratch.own[0]) ** 2)
    for s in range(1, channels):
        k, p, g = at(own.channel, 2 * (first + s)), at(scratch.own, s), at(scratch.sums, 2 * s)
        d = max(np.float64(at(sizes, k)) - p * rule.itself - at(scratch.sums, 2 * s + 1), LEAST_D)
        a = p * g + (smoothing_prior(rule.smoothing, g, d) if rule.smoothing > 0 else 0.0)
        put(scratch.keys, kept, ranked(np.float32(a), k))
        put(scratch.updated, s, new_value(a, d))
        kept += not a <= cut  # A NaN stays, so that the driver sees it.
        dropped = max(dropped, p if a <= cut else 0.0)
        imbalance += p * abs((1 - p) * g - d)
        mass += p * d
        with_itself += series(np.float64(p) * p)
    totals[IMBALANCE] += imbalance
    totals[MASS] += mass
    totals[OTHER_SERIES] += with_itself * rule.itself
    totals[LARGEST_CHANGE] = max(totals[LARGEST_CHANGE], dropped)
    return kept


@helper
def drop_strays(
    degree: float, shares: Singles, scratch: Scratch, first: int, stop: int, totals: Doubles
) -> int:
    """Of the keys from `first` to `stop`, keep the best and the memberships. Returns the new stop."""
    best, kept = np.uint64(0), first
    for c in range(first, stop):
        best = max(best, at(scratch.keys, c))
    for c in range(first, stop):
        key = at(scratch.keys, c)
        k = channel_of(key)
        if key == best or is_membership(score_of(key), score_of(best), degree, at(shares, k)):
            put(scratch.keys, kept, key)
            kept += 1
        else:
            dropped = at(scratch.own, at(scratch.slot, k) // LANES - 1)
            totals[LARGEST_CHANGE] = max(totals[LARGEST_CHANGE], dropped)
    return kept


@helper
def new_background(degree: float, sizes: Singles, rule: Rule, scratch: Scratch, totals: Doubles) -> float:
    k, p = len(sizes) - 1, scratch.own[0]
    a = p * scratch.sums[0] + background_prior(degree)
    updated = new_value(a, max(np.float64(sizes[k]) - p * rule.itself - scratch.sums[1], LEAST_BACKGROUND_D))
    totals[LARGEST_CHANGE] = max(totals[LARGEST_CHANGE], abs(updated - p))
    return float(updated)


@helper
def write_row(rule: Rule, scratch: Scratch, kept: int, out: Entries, written: int, totals: Doubles) -> int:
    length, change = keep_largest(scratch.keys, kept, rule.width), totals[LARGEST_CHANGE]
    for c in range(kept):
        k = channel_of(at(scratch.keys, c))
        s = at(scratch.slot, k) // LANES - 1
        before = at(scratch.own, max(s, 0)) * (s >= 0)
        after = (
            at(scratch.updated, s) if s >= 0 else at(scratch.candidates.sums, place_of(scratch.candidates, k))
        )
        after *= c < length
        change = max(change, abs(after - before))
        if c < length:
            put(out.channel, written + c, k)
            put(out.value, written + c, after)
    totals[LARGEST_CHANGE] = change
    return length
