"""Files that hold a graph and are no table. NetworkX parses them."""

import io
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx

from coordinator.errors import InputError
from sites.files.graphs.networks import Network, network_of
from sites.files.tables.text import decode, is_utf8, read_bytes


def parse_graph(path: Path, form: str, encoding: str | None) -> Network:
    """Read a file in one of the formats that `reader._format_of` names."""
    data = read_bytes(path)
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data)
    if declared and not encoding and not is_utf8(data):
        encoding = declared[1].decode()
    text = decode(data, path.name, encoding)
    try:
        with warnings.catch_warnings(action="ignore"):  # about ports and the types of keys
            return network_of(_PARSERS[form](text)).in_text()
    except MemoryError:
        raise
    except Exception as error:  # NetworkX's parsers let every kind through
        raise InputError(
            f"{path.name} cannot be read as {form}: {str(error).rstrip('.') or 'it ends early'}. "
            "Export the graph as a table with the columns source, target and weight."
        ) from None


def _xml(text: str) -> str:
    """Python's parser fetches nothing. Entities could still expand without end."""
    if "<!ENTITY" in text:
        raise ValueError("it defines XML entities, which are not read")
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)  # the encoding that it names is dealt with


def _graphml(text: str) -> Any:
    graph = nx.parse_graphml(_xml(text))
    # igraph numbers the nodes n0, n1, … and keeps the user's names in an attribute.
    return _named(graph, "name") if all(re.fullmatch(r"n\d+", node) for node in graph) else graph


def _gexf(text: str) -> Any:
    return nx.read_gexf(io.BytesIO(_xml(text).encode()))


def _gml(text: str) -> Any:
    text = text.encode("ascii", "xmlcharrefreplace").decode()  # as the format wants it
    return _named(nx.parse_gml(text, label=None), "label", "name")


def _named(graph: Any, *attributes: str) -> Any:
    """Named by the first of these attributes that tells all the nodes apart."""
    for attribute in attributes:
        names = nx.get_node_attributes(graph, attribute)
        if len(set(names.values())) == len(graph):
            return nx.relabel_nodes(graph, names)
    return graph


def _pajek(text: str) -> Any:
    """Each list of edges is parsed alone, since NetworkX runs on from one into the next."""
    text = re.sub(r"(?m)^\s*(%.*)?\n", "", text + "\n")
    parts = re.split(r"(?im)^(?=\*(?:arcs|edges|matrix))", text)
    if re.search(r"(?im)^\*(arcs|edges)list", text):
        raise ValueError("*Arcslist and *Edgeslist are not read")
    vertices = parts[0]
    if bare := re.search(r"(?i)\*vertices\s+(\d{1,7})\s*$", vertices):  # numbered, with no labels
        vertices += "".join(f"{node} {node}\n" for node in range(1, int(bare[1]) + 1))
    graphs = [nx.parse_pajek(vertices + part) for part in parts[1:] or [""]]
    graphs = [graph for graph in graphs if graph.number_of_edges()] or graphs[:1]
    if len(graphs) == 1:
        return graphs[0]
    whole = nx.MultiDiGraph()
    for graph in graphs:
        whole.add_nodes_from(graph.nodes(data=True))
        whole.add_edges_from(graph.to_directed().edges(data=True))
    return whole


def _json(text: str) -> Any:
    data = json.loads(text)
    if "adjacency" in data:
        return nx.adjacency_graph(data)
    if "elements" in data:
        return nx.cytoscape_graph(data)
    edges = "links" if "links" in data else "edges"
    if not {"nodes", edges} <= data.keys():
        raise ValueError('it lacks the lists "nodes" and "edges"')
    # Before version 3.4, NetworkX knows the list of edges only as "links".
    graph = nx.node_link_graph(data | {"links": data[edges], "edges": data[edges]})
    if len(graph) > len(data["nodes"]):
        raise ValueError(f'an edge names {list(graph)[-1]!r}, which is not the "id" of a node')
    return _named(graph, "name") if all("id" not in node for node in data["nodes"]) else graph


def _edge_list(text: str) -> Any:
    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # NumPy's numbers, as NetworkX writes them
    mark = re.search(r"([,;\t|]?)\{", text)
    lines = [line for line in map(str.strip, text.splitlines()) if line]
    delimiter = mark[1] if mark and mark[1] else None
    for line in lines:
        ends = line.partition("{")[0].rstrip(delimiter).split(delimiter)
        if len(ends) != 2 and not line.startswith("#"):  # NetworkX would skip some of these
            raise ValueError(f'"{line[:60]}" does not start with two nodes')
    lines = [line for line in lines if not line.startswith("#")]
    return nx.parse_edgelist(lines, None, delimiter, create_using=nx.MultiDiGraph)


def _adjacency_list(text: str) -> Any:
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if "{" in text:
        return nx.parse_multiline_adjlist(iter(lines), create_using=nx.MultiDiGraph)
    marks = [mark for mark in "\t;," if any(mark in line for line in lines)]
    cells = ([cell.strip() for cell in line.split(marks[0] if marks else None)] for line in lines)
    rows = ("\t".join(filter(None, row)) for row in cells if any(row))
    return nx.parse_adjlist(rows, "\0", "\t", create_using=nx.MultiDiGraph)


def _matrix_market(text: str) -> Any:
    from scipy.io import mmread

    return mmread(io.BytesIO(text.encode()))


_PARSERS: dict[str, Callable[[str], Any]] = {
    "GraphML": _graphml,
    "GEXF": _gexf,
    "GML": _gml,
    "Pajek": _pajek,
    "node-link JSON": _json,
    "a NetworkX edge list": _edge_list,
    "an adjacency list": _adjacency_list,
    "Matrix Market": _matrix_market,
}
