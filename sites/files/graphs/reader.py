"""The one reader of graphs: edge lists, matrices, NetworkX's objects and its file formats."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from coordinator.errors import InputError, suggest
from sites.files.graphs.edge_lists import Measure, edges_in, headings_in, without_unknown
from sites.files.graphs.matrices import matrix_in
from sites.files.graphs.networks import Network
from sites.files.graphs.sources import GraphFile, GraphOrTable
from sites.files.kept import read_once
from sites.files.tables.headers import plain
from sites.files.tables.reader import load_sheet, table_in
from sites.warnings import warn

# How each format starts, after any remarks. The first that fits counts.
_STARTS = {
    "GraphML": r"<(?s:.*?)(?<=<)graphml\b",
    "GEXF": r"<(?s:.*?)(?<=<)gexf\b",
    "GML": r"((Creator|Version)\b.*\s+)*graph\s*\[",
    "Pajek": r"(?i:\*(network|vertices))\b",
    "node-link JSON": r'\{\s*"',
    "a NetworkX edge list": r"""[^{\n]+[ ,;\t|]\{(\}|['"]\w.*\})\s*(\n|$)""",
}
_REMARKS = re.compile(r"(\s*[#%].*\n)*\s*")
_GRAPHVIZ = re.compile(r"(strict\s+)?(di)?graph\b[^\n,;\[]*\s*\{\s")


def read_graph(source: GraphFile, measure: Measure, key: str) -> Network:
    """The graph, with the values that `measure` picks. `key` names one that has no file."""
    try:
        read = partial(_read_graph, source, measure, name_of(source, key))
        return read_once(read, source, key, repr(measure))
    except InputError as error:
        is_bare = isinstance(source.file, Path) and source.model_fields_set == {"file"}
        if not (is_bare and re.search(r"beside `file`|set `\w+ =", str(error), re.IGNORECASE)):
            raise
        form = f'{{ file = "{source.file.name}", … }}'
        raise InputError(f"{error} To add keys, give {key} as {form}.") from None


def _read_graph(source: GraphFile, measure: Measure, name: str) -> Network:
    network = read_stored_graph(source)
    if network is None:
        network = _read_table(source, measure)
        if not network.matrix:
            return network
    if source.pair is not None:
        form = "matrix" if network.matrix else "graph"
        warn("%s is read as a %s, which has no use for `pair`. Remove it.", name, form)
    if not network.matrix:
        network = _with_values(network, measure, name)
        return without_unknown(network, source.unknown, name)
    if measure.column is not None:
        raise InputError(f"{name} is a matrix of its own values. Remove `{measure.key}`.")
    return network


def read_stored_graph(source: GraphOrTable) -> Network | None:
    """The graph, if it is an object or in a format for graphs. A table gives None."""
    file: object = source.file
    if not isinstance(file, Path):
        return file if isinstance(file, Network) else None
    stated = getattr(source, "format", None)
    form = "an adjacency list" if stated == "adjacency-list" else _format_of(file)
    if form is None or (stated and form == "an adjacency list" and stated != "adjacency-list"):
        return None
    from sites.files.graphs.formats import parse_graph  # NetworkX is slow to import

    return parse_graph(file, form, source.encoding)


def name_of(source: GraphOrTable, key: str) -> str:
    """For messages: the file's name, or else the key that the object was given under."""
    return source.file.name if isinstance(source.file, Path) else key


def _head(path: Path) -> str:
    """The start of a file. The marks of every format are ASCII, so any encoding will do."""
    try:
        with path.open("rb") as file:
            text = file.read(65_536).decode("latin-1")
    except OSError:
        return ""  # the reader of tables says why
    return re.sub(r"\r\n?", "\n", re.sub(r"^(ï»¿|ÿþ|þÿ)", "", text.replace("\0", "")))


def _format_of(path: Path) -> str | None:
    head = _head(path)
    if head.startswith("%%MatrixMarket"):
        return "Matrix Market"
    if path.suffix.lower().endswith("adjlist") or re.match(r"#.*\n+# GMT .*\n+#", head):
        return "an adjacency list"
    head = _REMARKS.sub("", head, count=1)
    for form, start in _STARTS.items():
        if re.match(start, head):
            return form
    if _GRAPHVIZ.match(head):
        raise InputError(
            f"{path.name} is a Graphviz file. Save the graph as GraphML, or as a table with the "
            "columns source, target and weight."
        )
    return None


def _read_table(source: GraphFile, measure: Measure) -> Network:
    """A matrix, or else a list of edges."""
    wanted = [*(source.pair or ()), measure.column or None]
    sheet = load_sheet(source, wanted)
    by_labels = bool(measure.column)  # whoever names a column of values has a list
    if source.format != "edges" and (matrix := matrix_in(sheet, source, by_labels)):
        return matrix
    try:
        table = table_in(sheet, source, wanted, totals=False)
    except InputError as error:
        if headings := headings_in(sheet, source):  # which settles whether there is a header
            table = table_in(sheet, source, [*wanted, *headings], totals=False)
        elif len({len(row.cells) for row in sheet.rows}) > 1:
            hint = 'If each row is a node and all its neighbours, set `format = "adjacency-list"`.'
            raise InputError(f"{error} {hint}") from None
        else:
            raise
    return edges_in(table, source, measure)


def _with_values(graph: Network, measure: Measure, name: str) -> Network:
    """The graph with one of its edges' attributes as their values."""
    data = graph.edge_data
    if measure.column:
        named = (key for key in data if plain(key) == plain(str(measure.column)))
        if (chosen := next(named, None)) is None:
            raise InputError(
                f'{name}: no edge has the attribute "{measure.column}". '
                f"{suggest(measure.column, data)}"
            )
    elif (chosen := measure.usual(data)) is None:
        measure.warn_of_unused([key for key in data if data[key] is not None], name, "attribute")
        return graph
    if data[chosen] is None:
        raise InputError(
            f'{name}: the attribute "{chosen}" is not a number on every edge. Correct it, or leave '
            f"it out with `{measure.key} = false` beside `file`."
        )
    return replace(graph, values=data[chosen])
