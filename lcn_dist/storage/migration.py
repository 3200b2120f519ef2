"""Reading the root attributes of a run of version 1 or 2 as a manifest. Nothing here writes.

Those versions kept what was asked and what was found together in `settings`, and told the phase of a
checkpoint by its folder's name. The numbers below are theirs, and must not follow today's tuning.
"""

from dataclasses import replace

from lcn_dist.storage.group import Attributes
from lcn_dist.storage.manifest import FINISH, INIT, SEARCH, SMOOTHING, SWEEPS, Manifest, StageRecord

_VERSION_1_SETTINGS = {"prunes": False, "chosen": False, "levels": 1}


def migrated(stored: Attributes) -> Manifest:
    settings = _VERSION_1_SETTINGS | stored["settings"]
    manifest = Manifest(
        inputs=stored["inputs"],
        graph=stored["graph"],
        options=_options(settings),
        stopping=stored["stopping"],
        digests=stored["digests"],
        stages=_first_fit(stored, settings),
        final=stored["final"],
        stop_reason=stored["stop_reason"],
        results=stored["results"],
        levels=stored.get("levels", []),
    )

    # A default fit no longer has further levels, so its work on them is of no use.
    if settings["levels"] not in (None, 1):
        manifest = _with_further_levels(manifest, stored)

    if manifest.final:
        finish = StageRecord("done", seconds=None, warnings=stored["warnings"])
        manifest = replace(manifest, stages=manifest.stages | {FINISH: finish})
    return manifest


def _options(settings: Attributes) -> Attributes:
    options = {name: settings[name] for name in ("method", "channels", "seed", "holdout", "width", "levels")}
    if settings["chosen"]:
        options["channels"] = None

    # The two differ only where the default was narrowed for a very large graph.
    options["smooth_width"] = None
    if settings["smooth_width"] == settings["smooth_fill"]:
        options["smooth_width"] = settings["smooth_width"]
    return options | {"ranker": None, "search": True}


def _first_fit(stored: Attributes, settings: Attributes) -> dict[str, StageRecord]:
    start = INIT if stored["digests"]["init"] else SEARCH
    records = {start: _findings(settings), **_sweeps_and_smoothing("", stored)}

    if stored["final"]:
        records[SWEEPS] = replace(records[SWEEPS], state="done")
    if stored.get("lean"):
        records[SWEEPS] = replace(records[SWEEPS], paths={"lean": stored["lean"]})
    return records


def _findings(settings: Attributes) -> StageRecord:
    communities = None
    if settings["chosen"]:
        # One channel stood for a graph without communities.
        communities = 0 if settings["channels"] == 1 else settings["channels"]

    outputs = {"channels": settings["channels"], "lean": settings["prunes"], "communities": communities}
    return StageRecord("done", seconds=None, outputs=outputs)


def _sweeps_and_smoothing(prefix: str, fit: Attributes) -> dict[str, StageRecord]:
    def checkpoints(phase: str) -> list[str]:
        return [path for path in fit["checkpoints"] if path.startswith(f"generations/{phase}-")]

    # Whether they are done shows in their histories, which a resumed fit reads.
    sweeps = StageRecord(seconds=None, outputs={"panels": fit["panels"]}, checkpoints=checkpoints("fit"))
    records = {prefix + SWEEPS: sweeps}
    if checkpoints("smooth"):
        records[prefix + SMOOTHING] = StageRecord(seconds=None, checkpoints=checkpoints("smooth"))
    return records


def _with_further_levels(manifest: Manifest, stored: Attributes) -> Manifest:
    """The trials of the fitted levels are kept. Walks, shortlists and replies are no longer made."""
    designs = [
        {key: design[key] for key in ("channels", "smoothings", "widening")}
        for design in stored["designs"]
        if design["kind"] == "seeded"
    ]

    records = dict(manifest.stages)
    if trial := stored["stages"].get("communities-trial"):
        records[f"trial-{SEARCH}"] = _findings(trial["settings"])
        records |= _sweeps_and_smoothing("trial-", trial)
    for design in designs:
        name = f"seeded-{design['channels']}-trial"
        if trial := stored["stages"].get(name):
            records |= _sweeps_and_smoothing(f"{name}-", trial)

    edges = stored["graph"]["edges"]
    withheld = min(max(0.05 * edges, 1_000), 30_000)
    return replace(manifest, designs=designs, stages=records, withheld_share=min(withheld / edges, 0.1))
