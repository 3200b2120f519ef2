"""The levels that a fit has besides that of communities. Their channels start from random nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lcn_dist import tuning
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import MAX_CHANNELS, MAX_WIDTH
from lcn_dist.fitting.schedule import FULL, Schedule
from lcn_dist.fitting.settings import Settings


@dataclass(frozen=True)
class Design:
    channels: int
    smoothings: int
    widening: int
    """The factor by which its smoothed rows are wider than those of the communities."""

    def settings(self, communities: Settings) -> Settings:
        fill = min(self.widening * communities.smooth_fill, MAX_WIDTH)
        smoothings = self.smoothings if communities.smooth_width else 0
        return replace(
            communities,
            channels=self.channels,
            seed=communities.seed + self.channels,  # So that no two levels start from the same nodes.
            smooth_width=max(fill, communities.smooth_width),
            smooth_fill=fill,
            schedule=Schedule((FULL,), smoothings),
        )


def design_levels(count: int, nodes: int, settled: Sequence[Design] = ()) -> list[Design]:
    """`count` designs, no two with the same K, that begin with those which a run already has."""
    designs = list(settled)
    for nodes_in_a_channel, smoothings, widening in tuning.SEEDED_LEVELS[len(designs) : count]:
        channels = max(nodes // nodes_in_a_channel, 2)
        while any(design.channels == channels for design in designs):
            channels += 1
        designs.append(Design(channels, smoothings, widening))
    return designs


def joined_settings(levels: Sequence[Settings]) -> Settings:
    """Of a p that has the levels' columns side by side. It is never swept."""
    channels = sum(level.channels for level in levels)
    if channels > MAX_CHANNELS:
        raise InputError(
            f"These levels have {channels:,} channels, and a model has at most {MAX_CHANNELS:,}. "
            "Give fewer --levels."
        )
    width = sum(level.widest or 0 for level in levels)
    return replace(levels[0], channels=channels, width=width, smooth_width=0, smooth_fill=0)
