"""The stages of a fit, in order. `runner.py` runs them, and `lcn plan` prints them."""

from collections.abc import Sequence

from lcn_dist import tuning
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.levels.design import Design
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.order.permutation import is_worth_ordering
from lcn_dist.fitting.stages.base import Stage
from lcn_dist.fitting.stages.finish import Finish
from lcn_dist.fitting.stages.levels import Join, Weigh
from lcn_dist.fitting.stages.ranker import KeepRanker, TrainRanker
from lcn_dist.fitting.stages.revise import Revise
from lcn_dist.fitting.stages.start import Order, Search
from lcn_dist.fitting.stages.sweeps import Smoothing, Sweeps
from lcn_dist.fitting.stopping import Stopping


def stages_of(
    options: Options,
    main: LevelFit,
    designs: Sequence[Design],
    rows: int,
    edges: int,
    keeps_ranker: bool = False,
) -> list[Stage]:
    """`main` is the level of communities, and `designs` are any further levels."""
    stages = _fitting(main, options, rows)
    model: LevelFit | Join = main

    # A trial is fitted without some withheld edges, on which its predictions can then be judged.
    trial: LevelFit | Join
    trains_ranker = options.trains_ranker and not keeps_ranker
    if designs or trains_ranker:
        trial = _trial_of_communities(main, options, edges)
        stages += _fitting(trial, options, rows)

    if designs:
        assert isinstance(trial, LevelFit)
        seeded = [_seeded_trial(design) for design in designs]
        for level in seeded:
            stages += _fitting(level, options, rows)
        stages.append(Weigh((trial, *seeded)))

        if trains_ranker:
            trial = Join((trial, *seeded))
            stages.append(trial)

        completed = [_with_every_edge(level) for level in seeded]
        for level in completed:
            stages += _fitting(level, options, rows)
        model = Join((main, *completed))
        stages.append(model)

    if trains_ranker:
        stages.append(TrainRanker(model, trial))
    elif keeps_ranker:
        stages.append(KeepRanker(model))

    stages.append(Finish(model))
    return stages


def _fitting(level: LevelFit, options: Options, rows: int) -> list[Stage]:
    """The stages that fit one level."""
    stages: list[Stage] = []
    if level.start == "search":
        stages.append(Search(level))
        if level.is_main and options.method.sparse and is_worth_ordering(rows):
            stages.append(Order(level))
    elif level.start == "update":  # Its few sweeps would not repay the ordering.
        stages.append(Revise(level))

    stages.append(Sweeps(level))
    if options.smooth_width != 0:
        stages.append(Smoothing(level))
    return stages


def _trial_of_communities(main: LevelFit, options: Options, edges: int) -> LevelFit:
    if edges > tuning.MOST_EDGES_OF_A_FRESH_TRIAL:
        stopping = Stopping.after(tuning.CONTINUED_TRIAL_SWEEPS)
        return LevelFit("trial", "a trial", start=main, is_trial=True, stopping=stopping)

    stopping = Stopping.default(options.method)
    if options.chooses_channels and options.level_count == 1:
        stopping = Stopping.after(tuning.FRESH_TRIAL_SWEEPS)
    if options.searches:
        return LevelFit("trial", "a trial", start="search", is_trial=True, stopping=stopping)
    return LevelFit("trial", "a trial", start="random", is_trial=True, stopping=stopping)


def _seeded_trial(design: Design) -> LevelFit:
    return LevelFit(
        f"seeded-{design.channels}-trial",
        f"a trial of {design.channels:,} channels",
        start="random",
        design=design,
        is_trial=True,
        stopping=Stopping.after(tuning.SEEDED_TRIAL_SWEEPS),
    )


def _with_every_edge(trial: LevelFit) -> LevelFit:
    assert trial.design is not None
    return LevelFit(
        f"seeded-{trial.design.channels}",
        f"the level of {trial.design.channels:,} channels",
        start=trial,
        design=trial.design,
        stopping=Stopping.after(tuning.SEEDED_FINAL_SWEEPS),
    )


def further_fits(stages: Sequence[Stage]) -> list[LevelFit]:
    """The trials and the other levels, in order."""
    return [stage.level for stage in stages if isinstance(stage, Sweeps) and not stage.level.is_main]
