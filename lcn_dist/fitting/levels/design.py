"""Which levels a fit tries."""

from dataclasses import dataclass, replace
from typing import Literal

from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.plan import Plan, make_plan
from lcn_dist.fitting.settings import MAX_CHANNELS, MAX_WIDTH, Settings
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore

_SEEDED = ((16, 2, 1), (128, 1, 1), (4, 3, 2), (1024, 1, 1))
"""Nodes for each channel, smoothings and widening. Fine channels gain most from smoothing."""
_NEAR_STEPS, _FAR_STEPS = 2, 8
_SPARSE_DEGREE = 10
"""Below this mean degree, two steps reach too few nodes."""
_USUAL_LEVELS = 6
_SHORTLIST_STEPS, _MOST_COPIES, _COPIED_CHANNELS = 3, 16, 2**21
LISTED = 24
"""The length of a shortlist. A longer one only makes nodes with like lists meet."""
_USUAL_WIDTH = 32


@dataclass(frozen=True)
class Design:
    """The `communities` level is the single fit. A `seeded` one starts from random nodes. A `walk` has a
    channel for each node, which the nodes within `steps` of it use. In a `shortlist`, a node uses the
    channels of the strangers that its walks reach most. There each node has `copies` channels, so that two
    nodes with the same list seldom meet. In `replies`, the list is of the nodes that are linked only the
    other way."""

    kind: Literal["communities", "seeded", "walk", "shortlist", "replies"]
    channels: int
    steps: int = 0
    copies: int = 1
    smoothings: int = 1
    widening: int = 1
    """The factor by which its smoothed rows are wider than the run's."""

    @property
    def name(self) -> str:
        return self.kind if self.kind == "communities" else f"{self.kind}-{self.steps or self.channels}"

    @property
    def owned(self) -> bool:
        """Whether a channel's users are to meet its owner, and not each other."""
        return self.kind in ("shortlist", "replies")

    def joined_width(self, main: Settings) -> int:
        """The most entries that it gives a row of the model."""
        width = self.settings(main).widest or 0
        return min(width, LISTED) + self.copies if self.owned else width

    def settings(self, main: Settings) -> Settings:
        if self.kind == "communities":
            return main
        own = replace(
            main,
            channels=self.channels // self.copies,
            prunes=False,
            chosen=False,
            seed=main.seed + self.channels,
        )
        if self.kind == "seeded":
            fill = min(self.widening * main.smooth_fill, MAX_WIDTH)
            width = max(fill, main.smooth_width)
            return replace(own, smooth_width=width, smooth_fill=fill, smoothings=self.smoothings)
        width = main.smooth_fill or _USUAL_WIDTH
        return replace(own, width=width, smooth_width=width, smooth_fill=width)


def _design_levels(settings: Settings, nodes: int, graph: GraphStore) -> list[Design]:
    """The most useful first."""
    seeded: list[Design] = []
    for share, smoothings, widening in _SEEDED:
        channels = max(nodes // share, 2)
        while channels in [design.channels for design in seeded]:
            channels += 1
        seeded.append(Design("seeded", channels, smoothings=smoothings, widening=widening))
    first = [Design("communities", settings.channels), Design("walk", nodes, _NEAR_STEPS)]
    replies = [Design("replies", nodes, 1)] if graph.kind == "directed" else []
    copies = 1 if len(graph.sides) == 2 else min(max(_COPIED_CHANNELS // nodes, 1), _MOST_COPIES)
    shortlist = Design("shortlist", copies * nodes, _SHORTLIST_STEPS, copies)
    far = Design("walk", nodes, _FAR_STEPS)
    designs = [*first, *replies, *seeded[:2], shortlist, seeded[2], far, seeded[3]]
    usual = _USUAL_LEVELS + len(replies) + (2 * graph.edges < _SPARSE_DEGREE * nodes)
    return designs[: settings.levels or usual]


def joined_settings(main: Settings, designs: list[Design]) -> Settings:
    width = sum(design.joined_width(main) for design in designs)
    channels = sum(design.channels for design in designs)
    return replace(main, channels=channels, width=width, smooth_width=0, smooth_fill=0)


def affordable_levels(
    main: Footprint, graph: GraphStore, runtime: Runtime
) -> tuple[list[Design], list[Plan]]:
    """The levels that fit in memory, and the plans for each of them and for the whole."""
    settings, plans, whole = main.settings, [], []
    designs: list[Design] = []
    if settings.levels == 1:
        return [], []
    for design in _design_levels(settings, main.starts[-1], graph):
        try:
            if (joined := joined_settings(settings, [*designs, design])).channels > MAX_CHANNELS:
                raise InputError(f"A model has at most {MAX_CHANNELS:,} channels.")
            own = make_plan(replace(main, settings=design.settings(settings), sums=not design.steps), runtime)
            whole = [make_plan(replace(main, settings=joined, sums=False), runtime)]
        except InputError as error:
            if settings.levels or not designs:
                raise InputError(f"{error} Or give fewer --levels.") from None
            warn(f"The level of {design.channels:,} channels is left out, which costs some recall. {error}")
            continue
        designs.append(design)
        plans.append(own)
    return designs, plans + whole
