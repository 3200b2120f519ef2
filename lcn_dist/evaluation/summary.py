"""An evaluation's result: means over the splits, the best fits, and the files that hold them."""

import math
from collections.abc import Sequence

import numpy as np

from lcn_dist.analysis.ranking.calibration import TOTALS
from lcn_dist.analysis.ranking.trial import MEASURES
from lcn_dist.analysis.tables import write_table
from lcn_dist.evaluation.scores import PAIR_MEASURES, Record
from lcn_dist.storage.location import Location


def summarised(repeats: list[Record], top: int) -> Record:
    pairs, lists = ([record for repeat in repeats for record in repeat[kind]] for kind in ("pairs", "lists"))
    measured = [name for name in PAIR_MEASURES if any(name in record for record in pairs)]
    stranded, sources = (sum(repeat[name] for repeat in repeats) for name in ("stranded_edges", "sources"))
    ranking = {"top": top, "sources": sources} | _compared(lists, MEASURES + TOTALS)
    return _compared(pairs, measured) | {"stranded_edges": stranded, "ranking": ranking}


def _compared(fits: list[Record], measures: Sequence[str]) -> Record:
    """The first measure picks the best fit."""
    rows, judge = averaged(fits, measures), measures[0]
    judged = [row for row in rows if row["channels"] and row[judge] is not None]
    best: Record = max(judged, key=lambda row: row[judge], default={})
    named = {f"best_{name}": best.get(name) for name in ("method", "channels", judge)}
    return named | {"rows": rows, "fits": fits}


def saved(summary: Record, folder: Location) -> Record:
    """The summary, with the paths of its files."""
    from lcn_dist.analysis.plots.figures import save_figure
    from lcn_dist.evaluation.curves import auc_curves

    save_figure(auc_curves(summary["rows"]), plot := folder / "auc.png")
    ranking = _with_table(summary["ranking"], folder / "ranking.csv")
    return _with_table(summary, folder / "evaluation.csv") | {"plot": str(plot), "ranking": ranking}


def _with_table(part: Record, file: Location) -> Record:
    rows = part["rows"]
    write_table(list(rows[0]), [[np.array([row[name] for row in rows], object) for name in rows[0]]], file)
    return part | {"table": str(file)}


def averaged(records: list[Record], measures: Sequence[str]) -> list[Record]:
    """One row for each method and K. A missing measure is None, as is the standard error of one repeat.

    Fits that chose their own K share a row, which has their mean K.
    """
    groups: dict[tuple[str, int | None], list[Record]] = {}
    for record in records:
        asked = None if record.get("automatic") else record["channels"]
        groups.setdefault((record["method"], asked), []).append(record)
    rows = []
    for (method, _), group in groups.items():
        channels = group[0]["channels"] and round(sum(record["channels"] for record in group) / len(group))
        row: Record = {"method": method, "channels": channels}
        for name in measures:
            values = np.array([record[name] for record in group if name in record])
            row[name] = float(values.mean()) if len(values) else None
            row[f"{name}_se"] = (
                float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
            )
        rows.append(row)
    return rows
