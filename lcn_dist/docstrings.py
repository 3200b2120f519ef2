"""The descriptions of parameters that several public calls share, and the decorator that fills them in."""

import inspect
import re
import typing
from collections.abc import Callable
from typing import Any, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

_SHARED = """
threads : int, optional
    Threads in this process, or in each worker. With no option that says where, work runs on the active
    Dask client if there is one, and otherwise on all cores of this process.
workers : int, optional
    Start a local cluster of this many processes. A script that does so needs a ``__main__`` guard.
scheduler : str, optional
    The address of a Dask cluster that is already up.
scheduler_file : path, optional
    The same, from a Dask scheduler file.
client : distributed.Client, optional
    The same, as a client.
memory_limit : str or int, optional
    The memory of each worker, or of this process if there are none: bytes, or text such as "4GiB".
storage_options : mapping, optional
    Passed to fsspec for URLs. It is never stored.
format : str, optional
    The file's format, such as "edgelist", "adjlist", "mtx" or "parquet". By default it is recognised from
    the file, as are the columns, delimiter, header and encoding.
columns : str or sequence, optional
    The columns that hold node ids: names, or numbers from 1.
delimiter : str, optional
    One character, "::", "tab" or "whitespace".
header : bool, optional
    Whether the first row names the columns.
encoding : str, optional
    The text encoding, such as "cp1252".
skip_bad_lines : bool, optional
    Count the lines that cannot be read and go on, where the default is to raise an error.
counts : str or int, optional
    The column that holds edge counts. The method "bkn" models them, and "fast" takes them as weights.
weights : str or int, optional
    The column or edge attribute that holds weights, which are larger for closer pairs. For a matrix, True.
    A row with a weight of 0 or less is no edge, and its pair is never recommended.
min_weight : float, optional
    The same holds for a row with a lower weight than this.
times : str or int, optional
    The column or edge attribute that says when each row happened, as numbers or dates.
nodes : path or sequence, optional
    Further nodes, which need no edges.
node_names : str, optional
    The attribute that names the nodes of a GraphML, GML or NetworkX graph, in place of their ids.
two_mode : bool, optional
    Whether the two columns, or a matrix's rows and columns, are separate sets of nodes, such as users and
    items. By default they are if the source declares two sides.
directed : bool, optional
    Keep the direction of each edge, from the first column to the second.
source : path, URL, list, array, sparse matrix, DataFrame or NetworkX graph
    A graph store, or anything that `import_graph` reads.
method : {"fast", "em", "bkn"}, default "fast"
    "fast" has sparse rows and scales to large graphs. "em" and "bkn" are the paper's dense algorithms.
seed : int, default 0
    Fixes every random choice.
max_iter : int, optional
    The most sweeps, over all resumes and apart from the smoothing. A new run's default is 500 for "fast",
    and otherwise 10,000.
tol : float, optional
    Stop when no entry of p changes by this much; 0 turns the rule off. A new run's default is 1e-4.
rtol : float, optional
    Stop when the log-likelihood moves by less than this share a sweep; 0 turns the rule off. A new run's
    default is 5e-4 for "fast", and otherwise 0.
levels : int, optional
    The number of levels, from 1 to 8. A level is a set of channels of one grain. By default there is one.
search : bool, default True
    Start the channels from a search for communities. With `channels`, False starts them from random nodes,
    which needs less memory and finds worse communities.
width : int, optional
    The most channels of a node while "fast" fits, 32 by default.
smooth_width : int, optional
    The most channels of a node after the smoothing that ends a "fast" fit; 0 skips it. The default is 64,
    or 128 with more than 256 channels.
panels : int, optional
    The number of parts in which a sweep reads p. The default is as few as fit in memory.
labels : path, dict, Series or DataFrame
    A table of nodes and their labels, or a Facebook100 .mat file.
label_columns : str or sequence of str, optional
    The columns of `labels` to use, if it has several.
column : str, optional
    The column of labels to use, if there are several.
time_limit : str or float, optional
    Seconds, or text such as "90m". After that long, save a checkpoint and return the unfinished model.
callback : callable, optional
    Called with a `Sweep` after each sweep.
overwrite : bool, default False
    Replace different results at `out`, where the default is to refuse.
sources : sequence
    The name of each pair's first node.
targets : sequence
    The name of each pair's second node.
expected_count : bool, default False
    Add a column with the mean number of edges, which differs from the probability only for "bkn".
ranker : bool, optional
    False uses p alone. By default the model's ranker is used, if it has one.
exclude : path, list, array or DataFrame, optional
    Pairs of a source and a target that must not be recommended.
keep_known : bool, default False
    Let known edges be recommended too. The ranker scores each as if it were hidden.
top : int, default 10
    The number of targets for each node.
stream : bool, default False
    Return an iterator of small DataFrames, so that the whole table is never in memory.
min_connections : float, optional
    Make a node a member of each channel that is expected to explain at least this many of its edges. By
    default it joins its best channel, and any other that explains more of its edges than chance would.
groups : int, optional
    Cut `Model.tree` into this many communities, with no new fit. They do not overlap, and every node that is
    connected to one is in one.
scale : int, optional
    The number of a scale of `Model.tree`, whose communities are given as they nest, without overlaps.
level : int, optional
    The number of one of `Model.levels`. The default is the level of communities.
hard : bool, default False
    Give each node one community: that of most of its connections, or else that of most of its neighbours.
stability : int, optional
    Fit the graph again from this many other seeds, and add the column `stability` to the table: the mean
    Jaccard similarity of each community with its best match.
threshold : float, default 0.01
    A node uses a channel if its entry of p is above this.
raw : bool, default False
    Write names exactly, even those that a spreadsheet would run as formulas.
reverse : bool, default False
    In a two-mode or directed graph, take sources from the second side and targets from the first.
side : {"first", "second"}, optional
    The side of a two-mode or directed graph. By default it is the one that has the nodes, or else the first.
"""


def _entries(text: str) -> dict[str, str]:
    return {entry[1]: entry[0] for entry in re.finditer(r"^(\w+) : .*(?:\n    .*)*", text, re.MULTILINE)}


def _section(title: str, entries: list[str]) -> list[str]:
    return ["\n".join([title, "-" * len(title), *entries])] if entries else []


def _completed(function: Callable[..., Any]) -> str:
    summary, *sections = re.split(r"\n\n(?=.+\n-+\n)", inspect.cleandoc(function.__doc__ or ""))
    own = sections.pop(0) if sections and sections[0].startswith("Parameters") else ""
    known = _entries(_SHARED) | _entries(own)
    named: list[str] = []
    keywords: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            keywords += typing.get_args(parameter.annotation)[0].__annotations__
        else:
            named.append(name)
    first, second = ([known[name] for name in names if name in known] for names in (named, keywords))
    return "\n\n".join(
        [summary, *_section("Parameters", first), *_section("Other Parameters", second), *sections]
    )


def documented(public: Public) -> Public:
    """Add the shared parameters to the docstring of a function, or of each public method of a class."""
    members = vars(public) if inspect.isclass(public) else {public.__name__: public}
    for name, member in members.items():
        if inspect.isfunction(member) and member.__doc__ and not name.startswith("_"):
            member.__doc__ = _completed(member)
    return public
