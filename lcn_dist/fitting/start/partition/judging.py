"""Which parts are communities, judged by the length of a description of the graph.

The evidence for some parts is what they save in describing the edges, given the degrees, less the cost of
naming each node's part. It is counted in nats a node.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.graphs import Units
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.search.choosing import entropy_terms
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import in_chunks
from lcn_dist.storage.spilled_array import SpilledArray
from lcn_dist.storage.tree import Verdict
from lcn_dist.units import MiB

_MOST_HELD_BYTES = 2 * MiB
"""A search has a few dozen scales. Their larger arrays wait in the store, and are read as they are needed."""


@dataclass(frozen=True, eq=False)
class Scale:
    """A partition of the leaves, which are the parts of the finest scale in hand."""

    stored_of_leaf: SpilledArray
    stored_sums: SpilledArray
    """The parts' `members`, then their `volumes`, and then their `inside`."""
    units: Units
    folder: Location | None
    lifetime: int = 0
    """How many further halvings of the resolution left it as it was."""

    @classmethod
    def of(
        cls, of_leaf: Indices, members: Longs, sums: Longs, units: Units, folder: Location | None
    ) -> "Scale":
        """`sums` has each part's volume and cut."""
        volumes, cuts = sums.T
        by_part = np.concatenate([np.where(volumes > 0, members, 0), volumes, volumes - cuts])
        return cls(_stored(of_leaf, folder), _stored(by_part, folder), units, folder)

    def merged(self, labels: Indices, sums: Longs) -> "Scale":
        """`labels` has a new part for each of these, and `sums` the new parts' volumes and cuts."""
        members = np.bincount(labels, self.members).astype(np.int64)
        return Scale.of(labels[self.of_leaf], members, sums, self.units, self.folder)

    def over(self, old_leaf: Indices) -> "Scale":
        """The same parts on finer leaves, given the present leaf that each lies in."""
        return replace(self, stored_of_leaf=_stored(self.of_leaf[old_leaf], self.folder))

    @property
    def parts(self) -> int:
        return self.stored_sums.length // 3

    @property
    def of_leaf(self) -> Indices:
        """Each leaf's part."""
        return self.stored_of_leaf.read()

    @property
    def members(self) -> Longs:
        """Each part's rows, or 0 for the part of those without edges."""
        return self.stored_sums.read(0, self.parts)

    @property
    def volumes(self) -> Longs:
        return self.stored_sums.read(self.parts, 2 * self.parts)

    @property
    def inside(self) -> Longs:
        """The ends of the edges within each part."""
        return self.stored_sums.read(2 * self.parts)

    @cached_property
    def communities(self) -> int:
        """A part without an edge inside it is none."""
        return int(np.count_nonzero(self.inside))

    @cached_property
    def rows(self) -> int:
        """Those with edges."""
        return max(int(self.members.sum()), 1)

    @cached_property
    def volume(self) -> int:
        return max(int(self.volumes.sum()), 1)

    @property
    def expected_inside(self) -> Doubles:
        """What `inside` would be in a random graph with the same degrees."""
        volumes = self.volumes
        return volumes * (volumes / self.volume)

    @property
    def expected_as_evidence(self) -> Doubles:
        """Where weights vary little, a part would seem telling merely for lacking loops. So with weights, a
        part that has less inside than is expected counts for nothing."""
        if self.units.full_edge == 1:
            return self.expected_inside
        return np.asarray(np.minimum(self.expected_inside, self.inside))

    @cached_property
    def entropy(self) -> float:
        """Of a row's part. Unlike the number of parts, it hardly notices tiny ones."""
        return entropy_of(self.members)

    @cached_property
    def naming(self) -> float:
        """The parts' own numbers mean nothing, so their orderings need not be told apart."""
        return self.entropy - math.lgamma(np.count_nonzero(self.members) + 1) / self.rows

    @cached_property
    def evidence(self) -> float:
        return _saving([(self.inside, self.expected_as_evidence)], self) / self.rows - self.naming

    @cached_property
    def modularity(self) -> float:
        return float(self.inside.sum() - self.expected_inside.sum()) / self.volume

    @property
    def resolution(self) -> float:
        """That at which modularity is the likelihood of these parts' two densities (Newman 2016)."""
        inside = int(self.inside.sum())
        expected = self.expected_inside.sum()
        within = inside / max(expected, 1)
        between = max(self.volume - inside, 1) / max(self.volume - expected, 1)
        if within <= between:
            return 1.0
        return float((within - between) / math.log(within / between))

    @property
    def repaid(self) -> float:
        return _repaid(self.evidence, self.naming, self.rows) if self.communities > 1 else 0.0

    @property
    def is_proven(self) -> bool:
        """Whether the parts are beyond chance, however faint they are."""
        return self.communities > 1 and self.evidence * self.rows > tuning.PROOF

    @property
    def verdict(self) -> Verdict:
        if self.is_proven and self.evidence > tuning.CLEAR_EVIDENCE * min(self.naming, 1):
            return "clear"
        if self.is_proven or self.repaid > tuning.LEAST_REPAID:
            return "weak"
        return "none"

    @property
    def standing(self) -> tuple[bool, float]:
        """Greater for a better scale. Where evidence is lacking, the most is that of one part, which is 0."""
        if self.is_proven:
            return True, self.evidence
        return False, self.repaid


def _repaid(evidence: float, naming: float, rows: int) -> float:
    """The share of their naming that some parts save. It is 0 if nearly all rows are in one."""
    if naming < tuning.LEAST_NAMING:
        return 0.0
    return 1 + (evidence + tuning.BENEFIT_OF_DOUBT / rows) / naming


def _stored(values: NDArray[Any], folder: Location | None) -> SpilledArray:
    return SpilledArray.of(values, folder if values.nbytes > _MOST_HELD_BYTES else None)


def entropy_of(counts: Longs) -> float:
    total = max(int(counts.sum()), 1)
    return math.log(total) - float(entropy_terms(counts).sum()) / total


def _saving(classes: Iterable[tuple[Longs, Doubles]], scale: Scale) -> float:
    """In nats, if each class of pairs has its own density. Pairs outside the classes are one more.

    They come in batches, each with the ends that were found in its classes and those that were expected.
    """
    saved = 0.0
    found_outside = scale.volume
    expected_outside = float(scale.volume)
    for found, expected in classes:
        saved += _log_ratios(found, expected)
        found_outside -= int(found.sum())
        expected_outside -= float(expected.sum())

    saved += _log_ratios(np.array([found_outside]), np.array([expected_outside]))
    return saved / 2 / scale.units.observation


def _log_ratios(found: Longs, expected: Doubles) -> float:
    ratios = np.divide(found, expected, out=np.ones(len(found)), where=(found > 0) & (expected > 0))
    return float(np.sum(found * np.log(ratios, out=ratios)))


def evidence_within(fine: Scale, coarse: Scale) -> float:
    """What the fine parts add to the evidence for the coarse ones that they lie in.

    Their own evidence can be less and still they add some, since it takes no account of which are neighbours.
    """
    parent = np.zeros(fine.parts, np.int64)
    parent[fine.of_leaf] = coarse.of_leaf
    found = fine.inside
    expected = fine.expected_as_evidence
    between_siblings = coarse.inside - np.bincount(parent, found).astype(np.int64)
    expected_between = coarse.expected_as_evidence - np.bincount(parent, expected)

    saving = _saving([(found, expected), (between_siblings, expected_between)], fine)
    return saving / fine.rows - fine.naming - coarse.evidence


def choose_scale(scales: Sequence[Scale], incumbent: Scale) -> Scale:
    """Among nested scales, from fine to coarse. A real graph has communities at many, so the incumbent
    gives way only if its parts are fragments of communities, or lumps of them."""
    chosen = max([incumbent, *scales], key=lambda scale: scale.standing)
    if not chosen.is_proven:
        return chosen

    if incumbent.parts > chosen.parts and _surplus(incumbent, chosen, tuning.WORTH_KEEPING) > 0:
        chosen = incumbent

    between = [scale for scale in scales if chosen.parts < scale.parts <= incumbent.parts]
    chosen = next((scale for scale in between if _wins_close_call(scale, chosen)), chosen)

    finer = [scale for scale in scales if scale.parts > chosen.parts and scale.is_proven]
    surpluses = [_surplus(scale, chosen, tuning.WORTH_DIVIDING) for scale in finer]
    if finer and max(surpluses) > tuning.LEAST_GAIN:
        return finer[int(np.argmax(surpluses))]
    return chosen


def _wins_close_call(fine: Scale, coarse: Scale) -> bool:
    """A tiny graph has too few edges for the evidence to settle it. The fine parts then win if modularity
    favours them, or if they would pass for weak communities within the coarse ones."""
    if fine.verdict != "clear":
        return False
    if abs(_surplus(fine, coarse, tuning.WORTH_KEEPING)) * fine.rows > tuning.CLOSE_CALL:
        return False

    repaid = _repaid(evidence_within(fine, coarse), fine.naming - coarse.naming, fine.rows)
    return repaid > tuning.LEAST_REPAID or fine.modularity > coarse.modularity + tuning.MODULARITY_LEAD


def _surplus(fine: Scale, coarse: Scale, rate: float) -> float:
    """The evidence that the fine parts add, beyond `rate` for each nat of their further detail."""
    return evidence_within(fine, coarse) - rate * (fine.entropy - coarse.entropy)


def spurious_parts(scale: Scale) -> NDArray[np.bool_]:
    """Among real communities, nodes that fit into none of them gather into small parts of their own.

    Such a part repays no more of its naming than chance would, and nearly all of its edges leave it.
    """
    if scale.verdict != "clear":
        return np.zeros(scale.parts, np.bool_)

    expected = scale.expected_inside
    saved = (rel_entr(scale.inside, expected) - scale.inside + expected) / 2 / scale.units.observation
    naming = -rel_entr(scale.members, scale.rows)
    is_leaky = scale.inside < tuning.LEAKY_PART * scale.volumes
    return np.asarray(is_leaky & (saved < tuning.REPAID_BY_CHANCE * naming))


def worth_splitting(large: Longs, small: NDArray[Any], large_of: Indices) -> NDArray[np.bool_]:
    """For each large part, whether a walk is described more briefly with its small parts as a further level.

    Both have a volume and a cut for each part. If merging closed most of the small parts' exits, the large
    parts are the graph's communities, however they are built inside.
    """
    large_volumes, large_cuts = large.T
    if large_cuts.sum() <= tuning.CLOSED_EXITS * small[:, 1].sum():
        return np.zeros(len(large), np.bool_)

    # Terms of the map equation, without those that both descriptions have.
    exits = large_cuts.copy()
    within_small_parts = np.zeros(len(large))
    for chunk in in_chunks(range(len(small))):
        some = slice(chunk.start, chunk.stop)
        volumes, cuts = small[some].astype(np.int64).T
        np.add.at(exits, large_of[some], cuts)
        np.add.at(within_small_parts, large_of[some], entropy_terms(volumes + cuts) - 2 * entropy_terms(cuts))

    flat = entropy_terms(large_volumes + large_cuts)
    return np.asarray(entropy_terms(exits) + within_small_parts < flat - tuning.LEAST_SAVING)
