"""Small pieces of HTML. Whatever text goes into them is escaped, and cut to a bounded length."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lcn_dist.text import clipped, printable

_STOPS = {
    "tol": "p stopped changing",
    "rtol": "the likelihood levelled off",
    "max_iter": "it reached the limit on sweeps",
    "time_limit": "it reached the time limit",
    "interrupted": "it was interrupted",
}


def text(value: object, longest: int = 500) -> str:
    return html.escape(printable(clipped(str(value), longest)))


def number(value: Any) -> str | None:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return None if value is None else f"{value:,}"


def facts(rows: Mapping[str, str | None]) -> str:
    """A table of the rows that have a value."""
    cells = (f"<tr><th>{text(name)}</th><td>{text(value)}</td></tr>" for name, value in rows.items() if value)
    return f'<table class="facts">{"".join(cells)}</table>'


def ending(info: Mapping[str, Any]) -> str:
    state = "Finished" if info["state"] == "finished" else "Unfinished"
    return f"{state}: {_STOPS[info['stop_reason']]}" if info["stop_reason"] else state


def notebook_summary(info: Mapping[str, Any]) -> str:
    rows = {
        "Run": info["path"],
        "Graph": info["graph_kind"].replace("_", "-").capitalize(),
        "Nodes": number(info["nodes"]),
        "Edges": number(info["edges"]),
        "Communities found": number(info["communities_found"]),
        "Channels": number(info["channels"]),
        "Levels": number(len(info["levels"])),
        "Method": info["method"],
        "Sweeps": number(info["iterations"]),
        "State": ending(info),
        "Log-likelihood": number(info["log_likelihood"]),
        "Held-out AUC": number(info.get("holdout_auc")),
    }
    warnings = "".join(f"<p>Warning: {text(warning)}</p>" for warning in info["warnings"])
    # The classes keep MathJax away from dollar signs.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<b>Latent Channel Network</b>{facts(rows)}{warnings}</div>"


def figures(kind: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are markup of our own."""
    head = "".join(f"<th>{each}</th>" for each in headings)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<table class="figures {kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
