"""Fitting one new row at a time against rows that are held fixed."""

from typing import NamedTuple

from lcn_dist.kernels.arrays import LEAST_PROBABILITY, Doubles, Links, Longs
from lcn_dist.kernels.formulas import background_prior, new_value, smoothing_prior
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.queries.partners import Table
from lcn_dist.kernels.simd import at, put


class NewRowRule(NamedTuple):
    """How a new row is fitted."""

    poisson: bool
    sweeps: int
    tolerance: float
    """A row has settled once no channel's `a` moves by more than this."""
    smoothing_sweeps: int
    smoothing: float
    least_d: float
    ceiling: float
    background: int
    """Its column, or -1."""


class Work(NamedTuple):
    """By column, apart from `active`, which lists the columns of the row in hand."""

    p: Doubles
    a: Doubles
    g: Doubles
    d: Doubles
    active: Longs


@kernel
def fit_row(
    near: Table, edges: Links, weights: Doubles, row: int, sizes: Doubles, rule: NewRowRule, work: Work
) -> int:
    """Leave the row's values in `p` and `a`, and return how many columns `active` lists.

    Its neighbours are rows of `near`, with any background as a column. `d` holds zeros before and after.
    `weights` are the edges' intensities, or bkn's counts.
    """
    start, stop, length = edges[0][row], edges[0][row + 1], 0
    degree = 0.0
    if rule.background >= 0 and start == stop:
        work.active[0], length = rule.background, 1
    for edge in range(start, stop):
        j = edges[1][edge]
        degree += weights[edge]
        for entry in range(near.offsets[j], near.offsets[j + 1]):
            column = near.channel[entry]
            work.active[length] = column
            length += work.d[column] == 0 and near.value[entry] > 0
            work.d[column] += near.value[entry] * (1.0 if rule.poisson else weights[edge])
    for k in work.active[:length]:
        # As if each neighbour were linked through this channel as often as it uses it.
        work.p[k], work.a[k], work.g[k] = min(work.d[k] / sizes[k], 0.5), 0.0, 0.0
        work.d[k] = max(sizes[k] - (0.0 if rule.poisson else work.d[k]), rule.least_d)
    fitting, smoothing = rule.sweeps, rule.smoothing_sweeps
    while fitting or smoothing:
        _add_gains(near, edges, weights, start, stop, rule.poisson, work)
        change = _update(length, degree, 0.0 if fitting else rule.smoothing, rule, work)
        if fitting:
            fitting = fitting - 1 if change > rule.tolerance else 0
        else:
            smoothing -= 1
    for k in work.active[:length]:
        work.d[k] = 0
    return length


@helper
def _add_gains(
    near: Table, edges: Links, weights: Doubles, start: int, stop: int, poisson: bool, work: Work
) -> None:
    for edge in range(start, stop):
        j = at(edges[1], edge)
        first, last, rate, none = at(near.offsets, j), at(near.offsets, j + 1), 0.0, 1.0
        for entry in range(first, last):
            both = at(work.p, at(near.channel, entry)) * at(near.value, entry)
            rate, none = rate + (both if poisson else both * none), none * (1 - both)
        weight = at(weights, edge) * (1.0 if poisson else none) / max(rate, LEAST_PROBABILITY)
        for entry in range(first, last):
            k, value = at(near.channel, entry), at(near.value, entry)
            put(work.g, k, at(work.g, k) + weight * value / (1.0 if poisson else 1 - at(work.p, k) * value))


@helper
def _update(length: int, degree: float, smoothing: float, rule: NewRowRule, work: Work) -> float:
    change = 0.0
    for k in work.active[:length]:
        a, d = work.p[k] * work.g[k], work.d[k]
        a += background_prior(degree) if k == rule.background else smoothing_prior(smoothing, work.g[k], d)
        change = max(change, abs(a - work.a[k]))
        # The floor keeps dying channels clear of subnormal numbers, which are very slow.
        work.p[k] = max(min(a / d if rule.poisson else new_value(a, d), rule.ceiling), 1e-100)
        work.a[k], work.g[k] = a, 0.0
    return change
