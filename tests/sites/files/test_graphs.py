"""Every form of a graph is checked against the NetworkX graph that it was written from."""

import json
import pickle
import re
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from coordinator.errors import InputError
from num_ics import mpc
from sites.files.graphs.contacts import join_contacts, read_network
from sites.files.graphs.sources import ContactFile
from sites.hazards.registry import build
from sites.hazards.spread.settings import Spread
from sites.settings import SiteContext, SolverSettings


def weighted(kind=nx.Graph, names=range(7), attribute="weight"):
    """Seven nodes, of which the last has no edge."""
    graph = kind()
    graph.add_nodes_from(range(7))
    edges = [(0, 1, 2.5), (1, 2, 1), (0, 2, 4), (2, 3, 3), (4, 3, 0.5), (4, 5, 2), (5, 0, 7)]
    graph.add_weighted_edges_from(edges, attribute)
    return nx.relabel_nodes(graph, dict(enumerate(names)))


def weights_of(graph):
    return {frozenset(map(str, ends)): w for *ends, w in graph.edges(data="weight", default=1)}


def read(source, **options):
    contacts = join_contacts(read_network(ContactFile(file=source, **options)), "`contacts`")
    pairs = (frozenset(contacts.people[k] for k in pair) for pair in contacts.pairs)
    return set(contacts.people), dict(zip(pairs, contacts.weights, strict=True))


def pairs(**weights):
    return {frozenset(names): weight for names, weight in weights.items()}


def advice(text):
    """The settings that a message offers, each as a table of keys."""
    return [tomllib.loads(f"a = {{ {keys} }}")["a"] for keys in re.findall(r"`(\w+ = .+?)`", text)]


def as_json(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph), indent=1))


def with_links(graph):
    data = nx.node_link_data(graph)
    return {"links" if key == "edges" else key: value for key, value in data.items()}


def with_margins(graph, path):
    frame = nx.to_pandas_adjacency(graph)
    frame["Total"] = frame.sum(axis=1)
    frame.loc["Total"] = frame.sum()
    frame.to_csv(path)


GRAPH_FILES = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "pajek": nx.write_pajek,
    "node-link": as_json(nx.node_link_data),
    "links": as_json(with_links),
    "adjacency json": as_json(nx.adjacency_data),
}
MATRIX_FILES = {
    "labelled": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path),
    "corner": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, index_label="id", sep=";"),
    "R": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, index_label=False, sep=" "),
    "headings only": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, index=False),
    "names only": lambda g, path: nx.to_pandas_adjacency(g).to_csv(path, header=False),
    "shuffled": lambda g, path: nx.to_pandas_adjacency(g).iloc[::-1].to_csv(path),
    "gaps": lambda g, path: nx.to_pandas_adjacency(g, nonedge=np.nan).to_csv(path),
    "margins": with_margins,
}
LIST_FILES = {
    "dicts": nx.write_edgelist,
    "commas": lambda g, path: nx.write_edgelist(g, path, delimiter=","),
    "weighted": nx.write_weighted_edgelist,
    "multiline": nx.write_multiline_adjlist,
    "pandas": lambda g, path: nx.to_pandas_edgelist(g).to_csv(path),
}


@pytest.mark.parametrize("names", [range(7), ["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Zoë"]])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("form", GRAPH_FILES | MATRIX_FILES | LIST_FILES)
def test_every_file_gives_the_graph_that_was_saved(form, kind, names, tmp_path, caplog):
    graph = weighted(kind, names)
    (GRAPH_FILES | MATRIX_FILES | LIST_FILES)[form](graph, tmp_path / "graph")
    people, weights = read(tmp_path / "graph")
    alone = form not in LIST_FILES or form == "multiline"
    assert people == {str(node) for node in graph if alone or graph.degree[node]}
    assert weights == weights_of(graph)
    assert not caplog.text


@pytest.mark.parametrize(
    "save",
    [
        lambda cells, path: np.savetxt(path, cells),
        lambda cells, path: np.savetxt(path, cells, "%g", ","),
        lambda cells, path: np.savetxt(path, np.triu(cells), "%g", "\t"),
        lambda cells, path: io.mmwrite(path, sparse.coo_array(cells)),
    ],
)
def test_a_matrix_with_no_labels_is_numbered_from_zero(save, tmp_path):
    save(nx.to_numpy_array(weighted()), tmp_path / "m.mtx")
    assert read(tmp_path / "m.mtx") == (set("0123456"), weights_of(weighted()))


def test_a_matrix_is_not_read_as_the_columns_in_pair(save, caplog):
    path = save(nx.to_pandas_adjacency(nx.cycle_graph(6), dtype=int).to_csv())
    assert read(path, pair=[2, 3])[1] == weights_of(nx.cycle_graph(6))
    assert "no use for `pair`" in caplog.text


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("0,1,1\n1,0,0\n1,0,0\n", {}, {"01": 1, "02": 1}),
        ("0,1,2\n1,2,5\n2,0,3\n", {"weight": 3}, {"01": 2, "12": 5, "02": 3}),
        ("source,target,weight\n0,1,1\n1,0,1\n1,2,0\n", {}, {"01": 1, "12": 0}),
        ("Who met whom\n,a,b,c\na,-,x,\nb,x,-,x\nc,,x,-\n", {}, {"ab": 1, "bc": 1}),
        ('"","V1","V2"\n"1",0,3\n"2",3,0\n', {}, {"12": 3}),
        (",A,B,Remarks\na,0,3,new\nb,3,0,\n", {}, {"ab": 3}),
        ("1.0000e+00 2.0000e+00\n2.0000e+00 3.0000e+00\n", {}, {"12": 1, "23": 1}),
        ('graph [ node [ id 1 label "é" ] node [ id 2 label "a" ] ]', {}, {}),
        ("```\n,a,b\na,0,3\nb,3,0\n```\nSource: survey\n", {}, {"ab": 3}),
        ("NA,1,5\n1,2,5\n5,2,1\n", {"weight": 3}, {"12": 5, "25": 1}),
        ("2,1\n0,3\n", {"format": "matrix"}, {"01": 1}),
        ("a b c\nb d\n", {"format": "adjacency-list"}, {"ab": 1, "ac": 1, "bd": 1}),
        ("*Vertices 3\n*Arcs\n*Edges\n1 2 4\n2 3\n", {}, {"12": 4, "23": 1}),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]", {}, {"12": 1}),
        ("1 2 {'weight': np.float64(2.0)}\n2 3 {}\n", {}, {"12": 2, "23": 1}),
    ],
)
def test_small_files_are_told_apart(save, content, options, expected):
    assert read(save(content), **options)[1] == pairs(**expected)


def test_an_adjacency_list_from_networkx_needs_no_option(tmp_path):
    nx.write_adjlist(nx.path_graph(5), tmp_path / "g.txt")
    assert read(tmp_path / "g.txt") == (set("01234"), weights_of(nx.path_graph(5)))


def test_graphml_from_igraph_keeps_its_names_and_defaults(save):
    text = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
    <key id="n" for="node" attr.name="name" attr.type="string"/>
    <key id="w" for="edge" attr.name="weight" attr.type="double"><default>3</default></key>
    <graph edgedefault="undirected"><node id="n0"><data key="n">a</data></node>
    <node id="n1"><data key="n">é</data></node><edge source="n0" target="n1"/></graph></graphml>"""
    for encoding in ("utf-8", "utf-16", "iso-8859-1"):
        declared = f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'
        assert read(save(declared.encode(encoding)))[1] == pairs(aé=3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(nx.path_graph(3)), "pickle"),
        ('<!DOCTYPE g [<!ENTITY e SYSTEM "other.xml">]><graphml>&e;</graphml>', "XML entities"),
        ("<graphml><graph>", "cannot be read as GraphML"),
        ("digraph G {\n a -> b\n}\n", "Graphviz"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": 0, "target": 0}]}', "names 0"),
        ("a b {'weight': 'high'}\n", "not a number on every edge"),
        ("a b {'weight': -1}\n", 'between "a" and "b" must be from 0'),
        (",a,b,c\na,0,1,often\nb,1,0,1\nc,1,1,0\n", "line 2, column 4"),
        (",a,b,c\na,0,1,1\nb,1,0,1\nz,1,1,0\n", '"z" does not label exactly one row'),
        (",a,b,c\na,0,1,1\nb,1,0,1\n", '"c" does not label exactly one row'),
        ("0 1 4 5\n1 2\n2 3\n", 'format = "adjacency-list"'),
        ("from,b,c\na,1,1\nb,0,1\n", '"a" does not label exactly one row'),
        ("source,weight\na,2\nb,3\n", "each end of an edge has a column"),
    ],
)
def test_what_cannot_be_read_is_named(save, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(save(content))


@pytest.mark.parametrize("heading", ["weight", "Weight", "n_contacts", "count", "freq"])
def test_a_column_of_weights_is_used_unless_it_is_turned_off(save, heading, caplog):
    path = save(f"source,target,{heading}\na,b,2\na,c,20\n")
    assert read(path)[1] == pairs(ab=2, ac=20)
    assert read(path, weight=False)[1] == pairs(ab=1, ac=1)
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,i,j,duration_s\n9,a,b,2\n9,a,c,20\n", {}),
        ("from,to,Gewicht\na,b,2\na,c,20\n", {}),
        ("a b 2\na c 20\n", {"pair": [1, 2]}),
        ("id,infected_by,weight\nb,a,2\nc,a,20\n", {}),
    ],
)
def test_a_column_that_may_be_weights_is_pointed_out(save, content, options, caplog):
    assert read(save(content), **options)[1] == pairs(ab=1, ac=1)
    use, leave = advice(caplog.messages[-1])
    caplog.clear()
    assert read(save(content), **options, **use)[1] == pairs(ab=2, ac=20)
    assert read(save(content), **options, **leave)[1] == pairs(ab=1, ac=1)
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "case_id,infected_by,age\n1,,40\n2,1,71\n3,1,35\n4,,50\n",
        "infector,infectee\nNA,1\n1,2\n1,3\nunknown,4\n",
        "case_id,infected_by\n1,-1\n2,1.0\n3,1.0\n4,imported\n",
        "from,to\nNA,1\n1,2\n1,3\nNA,4\n",
        "from,to,weight\n?,1,\n1,2,1\n1,3,1\nN/A,4,NA\n",
        "from,to,weight\n1,2,1\n1,3,1\n4,4,1\nTotal,,3\n",
        "from,to\n1,2\n1,3\n4,\nGrand total,17\n",
        "from,to,weight\n1,2,1\n1,3,1\n1,Total,2\n4,4,1\nSumme,,3\n",
        "```csv\nfrom,to,weight\nid,id,(hours)\n1,2,1\n1,3,1\n4,4,1\n```\n",
        "from,to\n1,2\n1,3\n4,4\n\n(3 rows)\nSource: ward survey, 2021\n",
    ],
)
def test_marks_and_totals_are_not_people(save, content):
    assert read(save(content)) == (set("1234"), pairs(**{"12": 1, "13": 1}))


def test_column_zero_is_not_taken_for_none(save):
    with pytest.raises(ValueError, match="counted from 1"):
        read(save("from,to,weight\na,b,2\n"), weight=0)


def test_r_tells_a_missing_name_from_the_name_na(save):
    path = save('"from","to"\nNA,"a"\nNA,"b"\n"a","NA"\n')
    assert read(path) == ({"a", "b", "NA"}, {frozenset(["a", "NA"]): 1})


def test_a_mark_that_could_be_a_name_is_queried(save, caplog):
    path = save("from,to\nNA,a\nNA,b\na,c\n")
    assert "NA" in read(path)[0]
    skip, keep = advice(caplog.messages[-1])
    caplog.clear()
    assert read(path, **skip) == (set("abc"), pairs(ac=1))
    assert "NA" in read(path, **keep)[0]
    assert not caplog.text


def rates_of(process):
    names = process.places.names
    edges = zip(process.sources, process.targets, process.rates, strict=True)
    return {(str(names[source]), str(names[target])): rate for source, target, rate in edges}


def spread_site(graph):
    model = Spread(graph=graph, dt=0.01, outbreak=[0])
    return build(model, SolverSettings(kind="none"), SiteContext(0))._process


@pytest.mark.parametrize("make", [lambda graph: mpc.network(graph, dt=0.01), spread_site])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
def test_a_spread_takes_the_same_forms_with_their_direction(kind, make, tmp_path, caplog):
    graph = weighted(kind)
    expected = {(str(u), str(v)): w for u, v, w in graph.to_directed().edges(data="weight")}
    with_rates, into = weighted(kind, attribute="rate"), nx.to_numpy_array(graph).T
    forms = [with_rates, with_rates.edges, with_rates.edges(data=True)]
    forms += [into, into.tolist(), sparse.csr_array(into), {"file": graph, "rate": "weight"}]
    forms += [nx.to_pandas_edgelist(with_rates.to_directed())]
    forms += [{"file": nx.to_pandas_adjacency(graph), "rows": "sources"}]
    for form, write in GRAPH_FILES.items():
        write(graph, tmp_path / form)
        forms.append({"file": tmp_path / form, "rate": "weight"})
    for form in forms:
        assert rates_of(make(form)) == expected
    assert not caplog.text


def test_a_script_keeps_its_own_names_for_nodes():
    assert mpc.network(nx.grid_2d_graph(1, 2)).places.names == ((0, 0), (0, 1))
    frame = pd.DataFrame({"source": [7, 8], "target": ["x", "9"]})
    assert mpc.network(frame).places.names == (7, "x", 8, "9")


def test_parallel_routes_add_up():
    graph = nx.MultiDiGraph([("a", "b", {"rate": 0.1}), ("a", "b", {"rate": 0.3})])
    assert rates_of(mpc.network(graph)) == {("a", "b"): pytest.approx(0.4)}


def test_a_line_list_spreads_from_the_infector(save):
    path = save("case,infected_by\n1,\n2,1.0\n3,2.0\n")
    assert set(rates_of(mpc.network(path))) == {("1", "2"), ("2", "3")}


@pytest.mark.parametrize(
    ("content", "before", "after"),
    [
        ("from,to,weight\na,b,0.2\n", {("a", "b"): 0.5}, [{("a", "b"): 0.2}, {("a", "b"): 0.5}]),
        (",a,b\na,0,0.2\nb,0,0\n", {("b", "a"): 0.2}, [{("b", "a"): 0.2}, {("a", "b"): 0.2}]),
    ],
)
def test_a_doubt_about_rates_is_settled_as_advised(save, caplog, content, before, after):
    path = save(content)
    assert rates_of(mpc.network(path)) == before
    offered = advice(caplog.messages[-1])
    caplog.clear()
    assert [rates_of(mpc.network({"file": path} | keys)) for keys in offered] == after
    assert not caplog.text


@pytest.mark.parametrize("size", [3, 4, 9])
@pytest.mark.parametrize("options", [{}, {"pair": [2, 3]}, {"format": "edges"}])
def test_the_labels_that_pandas_saves_are_no_edge(save, size, options):
    graph = nx.path_graph(range(5, 6 + size))
    path = save(pd.DataFrame(list(graph.edges)).to_csv())
    assert read(path, **options) == (set(map(str, graph)), weights_of(graph))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("source,target,weight\na,b,high\nb,c,low\n", "no plain numbers"),
        ("source,target,weight\na,b,50%\nb,c,10%\n", "no plain numbers"),
        ("person,household\n1,H1\n2,H1\n3,H2\n", 'each "household"'),
        ("id,age\n1,30\n2,40\n", 'each "age"'),
    ],
)
def test_a_doubtful_column_warns_until_it_is_confirmed(save, caplog, text, said):
    doubted = read(path := save(text))
    assert said in caplog.text
    (keys,) = advice(caplog.text)
    caplog.clear()
    assert read(path, **keys) == doubted
    assert not caplog.text


def test_a_cell_that_lists_several_people_warns_and_a_surname_does_not(save, caplog):
    read(save('source,target\n"Lee, Ann","Lee, Bo"\n"Lee, Bo",Cy\n'))
    assert not caplog.text
    read(save('source,target\nAnn,"Bo, Cy"\nBo,Di\n'))
    assert '"Bo, Cy" is taken for one name' in caplog.text


def test_a_bare_path_is_told_how_to_take_keys(save):
    path = save("20,1,2,a\n40,2,3,b\n", "ward.csv")
    with pytest.raises(InputError, match=r'give `graph` as \{ file = "ward.csv", … \}'):
        mpc.network(path)
    process = mpc.network({"file": path, "pair": [2, 3]})
    assert (process.sources.tolist(), process.targets.tolist()) == ([0, 1], [1, 2])


def test_a_first_row_with_an_unknown_end_is_not_taken_for_labels(save):
    people, _ = read(save(",0,1\n1,2,1\n1,3,1\n2,4,1\n3,5,1\n4,6,1\n"), pair=[1, 2], weight=3)
    assert people == set("0123456")


@pytest.mark.parametrize("edges", [[(5, 6), (6, 7)], [(0, 1), (1, 2)], [("a", "b"), ("b", "c")]])
def test_two_edges_with_the_labels_of_pandas_are_no_matrix(save, edges, caplog):
    graph, path = nx.Graph(edges), save(pd.DataFrame(edges).to_csv())
    for options in ({"pair": [2, 3]}, {"format": "edges"}):
        assert read(path, **options) == (set(map(str, graph)), weights_of(graph))
    assert not caplog.text
    assert read(path)[1] == weights_of(graph)
    assert ("could be a list of two edges" in caplog.text) == isinstance(edges[0][0], int)


def test_two_edges_with_a_separator_after_each_row_are_no_matrix(save):
    assert read(save(",0,1,\n0,5,6,\n1,6,7,\n"))[1] == pairs(**{"56": 1, "67": 1})


def test_three_weighted_edges_with_the_labels_of_pandas_are_no_matrix(save):
    path = save(pd.DataFrame([(5, 6, 1), (6, 7, 2), (7, 8, 4)]).to_csv())
    with pytest.raises(InputError, match="which two hold the ends"):
        read(path)
    assert read(path, pair=[2, 3], weight=4)[1] == pairs(**{"56": 1, "67": 2, "78": 4})


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("weight", [3, 0.5])
def test_a_small_matrix_with_the_labels_of_pandas_is_still_one(save, size, weight, caplog):
    graph = nx.path_graph(size)
    nx.set_edge_attributes(graph, weight, "weight")
    assert read(save(nx.to_pandas_adjacency(graph).to_csv()))[1] == weights_of(graph)
    assert not caplog.text
