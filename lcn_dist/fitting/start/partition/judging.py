"""Which parts are communities, judged by the length of a description of the graph.

The evidence for some parts is what they save in describing the edges, given the degrees, less the cost of
naming each node's part. It is counted in nats a node.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.graphs import Units
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.map_equation import entropy_terms
from lcn_dist.storage.tree import Verdict


@dataclass(frozen=True, eq=False)
class Scale:
    """A partition of the leaves, which are the parts of the finest scale in hand."""

    of_leaf: Indices
    """Each leaf's part."""
    members: Longs
    """Each part's rows, or 0 for the part of those without edges."""
    volumes: Longs
    inside: Longs
    """The ends of the edges within each part."""
    units: Units
    lifetime: int = 0
    """How many further halvings of the resolution left it as it was."""

    @classmethod
    def of(cls, of_leaf: Indices, members: Longs, sums: Longs, units: Units) -> "Scale":
        """`sums` has each part's volume and cut."""
        volumes = sums[:, 0].copy()
        return cls(of_leaf, np.where(volumes > 0, members, 0), volumes, volumes - sums[:, 1], units)

    @classmethod
    def of_leaves(cls, leaf: Indices, sums: Longs, units: Units) -> "Scale":
        """`leaf` has each row's."""
        return cls.of(np.arange(len(sums), dtype=np.uint32), np.bincount(leaf), sums, units)

    def merged(self, labels: Indices, sums: Longs) -> "Scale":
        """`labels` has a new part for each of these, and `sums` the new parts' volumes and cuts."""
        members = np.bincount(labels, self.members).astype(np.int64)
        return Scale.of(labels[self.of_leaf], members, sums, self.units)

    def over(self, old_leaf: Indices) -> "Scale":
        """The same parts on finer leaves, given the present leaf that each lies in."""
        return replace(self, of_leaf=self.of_leaf[old_leaf])

    @property
    def parts(self) -> int:
        return len(self.volumes)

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
        return self.volumes * (self.volumes / self.volume)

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
        return _saving(self.inside, self.expected_as_evidence, self) / self.rows - self.naming

    @property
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
        """The share of their naming that the parts save. It is 0 if nearly all rows are in one."""
        if self.communities < 2 or self.naming < tuning.LEAST_NAMING:
            return 0.0
        return 1 + (self.evidence + tuning.BENEFIT_OF_DOUBT / self.rows) / self.naming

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


def entropy_of(counts: Longs) -> float:
    total = max(int(counts.sum()), 1)
    return math.log(total) - float(entropy_terms(counts).sum()) / total


def _saving(found: Longs, expected: Doubles, scale: Scale) -> float:
    """In nats, if each class of pairs has its own density. Pairs outside the classes are one more."""
    found = np.append(found, scale.volume - found.sum())
    expected = np.append(expected, scale.volume - expected.sum())
    used = (found > 0) & (expected > 0)
    return float(np.sum(found[used] * np.log(found[used] / expected[used]))) / 2 / scale.units.observation


def evidence_within(fine: Scale, coarse: Scale) -> float:
    """What the fine parts add to the evidence for the coarse ones that they lie in.

    Their own evidence can be less and still they add some, since it takes no account of which are neighbours.
    """
    parent = np.zeros(fine.parts, np.int64)
    parent[fine.of_leaf] = coarse.of_leaf
    between_siblings = coarse.inside - np.bincount(parent, fine.inside).astype(np.int64)
    expected_between = coarse.expected_as_evidence - np.bincount(parent, fine.expected_as_evidence)

    found = np.concatenate([fine.inside, between_siblings])
    expected = np.concatenate([fine.expected_as_evidence, expected_between])
    return _saving(found, expected, fine) / fine.rows - fine.naming - coarse.evidence


def choose_scale(scales: Sequence[Scale], incumbent: Scale) -> Scale:
    """Among nested scales, from fine to coarse. A real graph has communities at many, so the incumbent
    gives way only if its parts are fragments of communities, or lumps of them."""
    chosen = max([incumbent, *scales], key=lambda scale: scale.standing)
    if not chosen.is_proven:
        return chosen

    is_finer = incumbent.parts > chosen.parts
    if is_finer and _is_worth_keeping(incumbent, chosen):
        chosen = incumbent

    finer = [scale for scale in scales if scale.parts > chosen.parts and scale.is_proven]
    surpluses = [_surplus(scale, chosen, tuning.WORTH_DIVIDING) for scale in finer]
    if finer and max(surpluses) > tuning.LEAST_GAIN:
        return finer[int(np.argmax(surpluses))]
    return chosen


def _is_worth_keeping(fine: Scale, coarse: Scale) -> bool:
    surplus = _surplus(fine, coarse, tuning.WORTH_KEEPING)
    if surplus > 0:
        return True

    # A tiny graph has too few edges for the evidence to settle it, so modularity does.
    is_close = fine.verdict == "clear" and -surplus * fine.rows < tuning.CLOSE_CALL
    return is_close and fine.modularity > coarse.modularity + tuning.MODULARITY_LEAD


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


def worth_splitting(large: Longs, small: Longs, large_of: Indices) -> NDArray[np.bool_]:
    """For each large part, whether a walk is described more briefly with its small parts as a further level.

    Both have a volume and a cut for each part. If merging closed most of the small parts' exits, the large
    parts are the graph's communities, however they are built inside.
    """
    small_volumes, small_cuts = small.T
    large_volumes, large_cuts = large.T
    if large_cuts.sum() <= tuning.CLOSED_EXITS * small_cuts.sum():
        return np.zeros(len(large), np.bool_)

    # Terms of the map equation, without those that both descriptions have.
    flat = entropy_terms(large_volumes + large_cuts)
    choosing_a_small_part = entropy_terms(large_cuts + np.bincount(large_of, small_cuts))
    within_small_parts = entropy_terms(small_volumes + small_cuts) - 2 * entropy_terms(small_cuts)
    nested = choosing_a_small_part + np.bincount(large_of, within_small_parts)
    return np.asarray(nested < flat - tuning.LEAST_SAVING)
