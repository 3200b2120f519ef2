"""What a fit finds out about its channels before the first sweep."""

from dataclasses import dataclass

from lcn_dist import tuning
from lcn_dist.fitting.options import MAX_CHANNELS, Options
from lcn_dist.storage.manifest import INIT, SEARCH, Manifest
from lcn_dist.storage.tree import Verdict

NO_STRUCTURE = (
    "The graph has no more community structure than a random graph with the same degrees, so no node is in a "
    "community. Give -k to fit channels anyway."
)
WEAK_STRUCTURE = (
    "The evidence for the communities is weak: they describe the graph hardly better than chance does, and "
    "another --seed may give others."
)


@dataclass(frozen=True)
class Findings:
    channels: int
    lean: bool = False
    """Whether the channels start as communities, so that the fit has lean sweeps."""
    communities: int | None = None
    """How many the search found, if there was one. A graph without any still gets one channel."""
    verdict: Verdict | None = None
    """On the evidence for them. Earlier versions gave none."""
    is_rescaled: bool = False
    """Whether they are any other than the map equation's parts."""

    @classmethod
    def of_search(cls, options: Options, communities: int) -> "Findings":
        if options.channels is None:
            channels = min(max(communities, 1), MAX_CHANNELS)
            return cls(channels, options.method.sparse, communities)

        lean = options.channels <= tuning.MOST_CHANNELS_FOR_A_COMMUNITY * communities
        return cls(options.channels, lean, communities)

    @classmethod
    def of_run(cls, manifest: Manifest) -> "Findings | None":
        """Those of the level of communities, or None while its search is still to come."""
        for stage in (SEARCH, INIT):
            if manifest.record(stage).is_done:
                return cls(**manifest.record(stage).outputs)

        options = Options.from_stored(manifest.options)
        if options.channels is None or options.searches:
            return None
        return cls(options.channels)
