"""Text that is a graph but no list of edges: a matrix, a transposed table, or lists of neighbours."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.evidence import LEAST_ROWS, Profile, is_zero, likeness, share_within
from lcn_dist.ingest.text.fields import INTEGER, MISSING, NUMBER, PADDING, column, filled, mostly
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import is_node_heading, is_plain_heading, named_pairs

Rows = Sequence[Sequence[str]]

NO_VALUE = MISSING | {"-", "--", ".", "–", "—"}  # noqa: RUF001
_TICKS = frozenset({"x", "X", "true", "True", "TRUE", "yes", "Yes"})
_JUDGED_COLUMNS = 200


def amount_of(cell: str) -> float | None:
    """What a matrix's cell holds. None if it is a name."""
    if cell == "0" or cell in NO_VALUE or is_zero(cell):
        return 0.0
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else 1.0 if cell in _TICKS else None


@dataclass(frozen=True)
class Cells:
    """The top left corner of what may be a matrix."""

    rows: list[list[float]]

    @classmethod
    def of(cls, rows: Rows) -> "Cells | None":
        amounts = []
        for row in rows:
            amounts.append(
                [amount for cell in row[:_JUDGED_COLUMNS] if (amount := amount_of(cell)) is not None]
            )
            if len(amounts[-1]) < min(len(row), _JUDGED_COLUMNS):
                return None
        return cls(amounts)

    @property
    def _corner(self) -> range:
        return range(min(len(self.rows), len(self.rows[0])))

    @property
    def is_hollow(self) -> bool:
        return not any(self.rows[i][i] for i in self._corner)

    @property
    def is_symmetric(self) -> bool:
        return all(self.rows[i][j] == self.rows[j][i] for i in self._corner for j in range(i))

    def are_no_ids(self, labelled: bool) -> bool:
        """Whether the first two columns, read as edges, would be nonsense: loops among 0 and 1."""
        values = [value for row in self.rows for value in row]
        if set(values) == {0, 1}:
            return labelled or any(row[0] == row[1] for row in self.rows)
        empty_rows = sum(not (row[0] or row[1]) for row in self.rows)
        return 4 * values.count(0) >= len(values) and empty_rows >= max(2, len(self.rows) / 10)


@dataclass(frozen=True)
class MatrixLayout:
    """After `titles` rows and `margin` empty columns come any `headings` and any column of `labels`."""

    titles: int
    margin: int
    headings: Sequence[str]
    labels: bool
    width: int
    """The number of cells in a row, without its label."""
    certain: bool = True


def matrix_layout(name: str, table: Rows, whole: bool, forced: bool) -> MatrixLayout | None:
    """`whole` says that the table has no further rows, and `forced` that the user calls it a matrix."""
    rows = list(dropwhile(lambda row: filled(row) < 2 and amount_of("".join(row)) is None, table))
    titles, columns, least = len(table) - len(rows), range(max(map(len, rows), default=0)), 1 if forced else 3
    if min(len(rows), len(columns)) < least or (_names_ends(rows[0]) and not forced):
        return None
    margin, last = (next(i for i in order if any(column(rows, i))) for order in (columns, reversed(columns)))
    rows = [row[margin : last + 1] or [""] for row in rows]
    for header, labels in _framings(rows):
        body = [row[labels:] for row in rows[header:]]
        width = max(map(len, body), default=0)
        headings = list(rows[0][labels and (len(rows[0]) > width or not rows[0][0]) :]) if header else []
        width, names = len(headings) or width, column(rows[header:], 0) if labels else []
        layout = MatrixLayout(titles, margin, headings, labels, width)
        if width >= least and _heads_its_own_rows(headings, names, body):
            return layout
        if not body or (cells := Cells.of([[*row, *[""] * (width - len(row))] for row in body])) is None:
            continue
        if forced:
            return layout
        square = len(body) == width or (not whole and width > len(body))
        even = width >= least and all(len(row) == width for row in body)
        if even and (certain := _is_matrix(name, cells, headings, names, square)) is not None:
            return replace(layout, certain=certain)
    return None


def as_spelt_loosely(label: str) -> str:
    """R turns the heading `Ann Lee` into `Ann.Lee`, and `7` into `X7`."""
    return re.sub(r"^x(?=[0-9])|[\W_]", "", label.casefold()) or label


def _heads_its_own_rows(headings: Sequence[str], labels: Sequence[str], body: Rows) -> bool:
    """That settles it, so that a stray cell is a bad line and does not make the file a list of edges."""
    shared = {*map(as_spelt_loosely, headings)} & {*map(as_spelt_loosely, labels)}
    if len(shared) < (4 if mostly(labels, NUMBER) else 2) or 2 * len(shared) <= len(labels):
        return False
    cells = [cell for row in body[:20] for cell in row[:_JUDGED_COLUMNS]]
    return sum(amount_of(cell) is not None for cell in cells) >= 0.8 * len(cells)


def _names_ends(row: Sequence[str]) -> bool:
    return any(pair.sure for pair in named_pairs(row[:12])) and len(row) < 64


def _framings(rows: Rows) -> list[tuple[bool, bool]]:
    """Whether there may be a header and a column of labels, the likeliest way first."""
    corner, *headings = rows[0]
    firsts = column(rows[1:], 0)
    distinct = len(set(firsts)) == len(firsts) and all(firsts)
    short = len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1
    worded = any(amount_of(heading) is None for heading in headings)
    cornered = not corner or (amount_of(corner) is None and mostly(firsts, INTEGER))
    header = len(set(headings)) == len(headings) and (worded or (all(headings) and (short or cornered)))
    if header:
        return [(True, labels) for labels in (True, False) if distinct or not labels]
    return [(False, labels) for labels in (False, True) if (distinct and corner not in firsts) or not labels]


def _is_matrix(name: str, cells: Cells, headings: list[str], labels: list[str], square: bool) -> bool | None:
    """True if it is certain, False if it is likely, and None if this is no matrix."""
    width, rows = len(cells.rows[0]), len(cells.rows)
    worded = bool(labels) and not mostly(labels, NUMBER)
    if sum(map(is_plain_heading, headings[:2])) == 2 and not cells.are_no_ids(False):
        return None
    if square and (cells.is_hollow or cells.is_symmetric):
        if width > 3 or worded or (labels and labels == headings):
            return cells.is_symmetric or cells.are_no_ids(bool(labels))
        if cells.is_hollow and not (headings and not cells.are_no_ids(False)):
            raise InputError(
                f"{name} could be an adjacency matrix or a list of edges. "
                "Pass --format matrix, or --columns 1,2."
            )
    enough = rows + width > 6 and (width > 3 or worded or not labels)
    if enough and cells.are_no_ids(bool(labels)):
        return bool(headings and worded) or (square and not labels)
    return None


def transposed(table: Rows) -> list[tuple[str, ...]] | None:
    """The rows of a whole table whose edges stand in its columns, as PyTorch Geometric's do."""
    if len(table) > 2 and list(filter(None, table[0])) == [str(i) for i in range(filled(table[0]))]:
        table = [row[not table[0][0] :] for row in table[1:]]  # pandas has numbered the columns.
    if len(table) not in (2, 3) or len({len(row) for row in table}) > 1 or len(table[0]) < 5:
        return None
    sources, targets, *weights = (Profile(row[1:]) for row in table)
    if not all(mostly(each.values, NUMBER, 1) for each in weights) or not all(table[0]):
        return None
    long = len(table[0]) >= 10
    if all(mostly(each.values, NUMBER, 1) for each in (sources, targets)):
        lengths = [len(value) for each in (sources, targets) for value in each.values]
        whole = all(float(v.replace(",", ".")).is_integer() for v in (*sources.counts, *targets.counts))
        fits = whole and (
            long or (not weights and max(lengths) - min(lengths) < 3 and likeness(sources, targets) > 0)
        )
    else:
        worded = not any(NUMBER.fullmatch(value) for value in (*sources.counts, *targets.counts))
        # Two rows of attributes agree column by column, and the ends of edges do not.
        crossed = any(
            a != b and a in targets.counts for a, b in zip(sources.values, targets.values, strict=True)
        )
        fits = worded and crossed and (long or not weights)
    return list(zip(*table, strict=True)) if fits else None


@dataclass(frozen=True)
class Separators:
    """In `7: 1, 2, 3` a colon comes `after` the node, and commas `between` its neighbours."""

    after: str
    between: str

    def split(self, line: str) -> list[str]:
        node, _, rest = line.partition(self.after)
        rest = rest.strip(PADDING).strip('"').strip("[](){}")
        pieces = rest.split() if self.between == " " else rest.split(self.between)
        names = (piece.strip(PADDING) for piece in (node, *pieces))
        return [name[1:-1] if len(name) > 1 and name[0] == name[-1] in "'\"" else name for name in names]

    def is_header(self, line: str) -> bool:
        node, *rest = self.split(line)
        return (
            len(rest) == 1
            and not NUMBER.fullmatch(rest[0])
            and (is_node_heading(node) or is_plain_heading(node))
        )


_AFTER_NODE = ("->", ":", "\t", ";", "|", ",", " ")
_THOUSANDS = re.compile(r"[0-9]{1,3}([, ][0-9]{3})+")


def list_separators(lines: Sequence[str], forced: bool) -> Separators | None:
    """For lists of neighbours that set their node apart. `forced` says that the user calls them lists."""
    for after in _AFTER_NODE:
        parted = [line.partition(after) for line in lines[len(lines) > 2 :]]
        rests = [rest.strip() for _, _, rest in parted if rest.strip()]
        if 2 * len(rests) < len(parted) or not rests:
            continue
        wrapped = all(rest[0] in '"[({' or after not in rest for rest in rests)
        betweens = [mark for mark in ",;| " if any(mark in rest for rest in rests)] or [" "]
        separators = Separators(after, betweens[0])
        apart = not any(separators.between in node.strip() for node, _, _ in parted)
        several = [rest for rest in rests if separators.between in rest]
        thousands = several and all(map(_THOUSANDS.fullmatch, several)) and separators.between != " "
        spaced = after == ":" and all(rest[:1] in " \t" for _, _, rest in parted)
        if wrapped and apart and (forced or not thousands):
            lists = [list(filter(None, separators.split("".join(parts)))) for parts in parted]
            if (spaced and forced) or _are_lists([row for row in lists if row], separators, spaced, forced):
                return separators
    return None


def _are_lists(rows: Rows, separators: Separators, spaced: bool, forced: bool) -> bool:
    """Each node has one line, and its neighbours are nodes."""
    nodes, neighbours = {row[0] for row in rows}, [name for row in rows for name in row[1:]]
    lengths = {len(row) - 1 for row in rows} - {0}
    if not neighbours or (max(lengths) < 2 and not spaced):
        return False
    shared = sum(name in nodes for name in neighbours) / len(neighbours)
    unique, varied = len(nodes) >= 0.9 * len(rows), len(lengths) > 2
    if mostly([*nodes, *neighbours], INTEGER, 1):
        long = max(lengths) > 2
        return forced or varied or (unique and (spaced or (long and (len(lengths) > 1 or shared >= 0.5))))
    if separators.between == " " and not (spaced or forced):  # Names hold spaces too.
        return unique and varied and shared >= 0.5
    alike = likeness(Profile(list(nodes)), Profile(list(set(neighbours))))
    return unique and (shared >= 0.3 or (varied and alike >= 0.45 and not any(n.isalpha() for n in nodes)))


def check_one_edge_a_row(sample: Sample, request: ReadRequest, tally: Tally) -> None:
    """With one delimiter throughout, lists of neighbours look like communities or METIS. So ask."""
    if request.ids != 2 or request.columns or request.format or _names_ends(sample.header or ()):
        return
    rows = [list(filter(None, row)) for row in sample.rows]
    widths = set(map(len, rows))
    if max(widths, default=0) < 3:
        return
    ragged = len(widths - {1}) > 2
    if ragged and not sample.header and all(INTEGER.fullmatch(value) for row in rows for value in row):
        raise InputError(
            f"{sample.name} has rows of {min(widths)} to {max(widths)} integers. Pass --format adjlist or "
            "--format metis if they list neighbours, or --columns 1,2 if each is one edge."
        )
    firsts, seconds = Profile(column(rows, 0)), Profile(column(rows, 1))
    if len(rows) < LEAST_ROWS or not (firsts.is_unique or ragged) or request.measured:
        return
    further = [Profile([row[i] for row in rows if i < len(row)]) for i in range(2, min(max(widths), 6))]
    names = firsts.counts.keys() | seconds.counts.keys()
    shared = min(sum(value in names for value in each.values) / len(each.values) for each in further)
    if len({each.form for each in (firsts, seconds, *further)}) > 1:
        return
    numbered = all(each.integers for each in (firsts, seconds, *further))
    alike = not numbered or (
        share_within(firsts, seconds) >= 0.5 and all(likeness(seconds, each) >= 0.4 for each in further)
    )
    repeating = sum(len(set(row[1:])) < len(row[1:]) for row in rows) > len(rows) / 20
    if repeating or not alike or not (shared >= 0.5 or (numbered and firsts.is_sorted and max(widths) > 3)):
        return
    problem = f"{sample.name} has nodes in more than two columns"
    remedy = "Pass --format adjlist if each row is a node and its neighbours, or --columns if it is one edge."
    if max(widths) > 3:
        raise InputError(f"{problem}. {remedy}")
    if shared >= 0.8 and len(rows) >= 2 * LEAST_ROWS and not any(row[0] in row[1:] for row in rows):
        tally.note("lists", f"{problem}, it seems, and only two were read. {remedy}")


def is_interaction_list(table: Rows) -> bool:
    """Cytoscape's SIF, by its usual kinds of interaction, where that differs from a table."""
    kinds = set(column(table, 1)) - {""}
    return bool(kinds) and kinds <= {"pp", "pd", "pr", "gl", "pm", "mp"} and len(set(map(len, table))) > 1
