import gzip
import io
import json

import networkx as nx
import pytest

import treecast
from treecast.topologies.errors import GuessWarning

CSV = "source,target,cost\nKöln,Paris,2.5\nParis,Rom,1200\n"
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
STP = "SECTION Graph\nNodes 3\nEdges 2\nE 1 2 5\nE 2 3 7\nEND\n"
TERMINALS = "SECTION Terminals\nTerminals 2\nT 3\nT 1\nEND\nEOF\n"
LINKS = [("Köln", "Paris", 2.5), ("Paris", "Rom", 1200)]
GRAPH = nx.Graph((u, v, {"cost": cost}) for u, v, cost in LINKS)
SAME = {
    "csv": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": SEMICOLONS,
    "title": "Our links;;\n;;\n" + SEMICOLONS.replace("cost", "COST"),
    "total": CSV + "\nTotal,,1202.5\n",
    "edges": json.dumps(nx.node_link_data(GRAPH, edges="edges")),
    "links": json.dumps(nx.node_link_data(GRAPH, edges="links")).replace("2.5", '"2.5"'),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "edge list": "\n".join(nx.generate_edgelist(GRAPH)),
}
REFUSED = {
    "the file is empty": "\n",
    "line 3: cost must be a number": CSV.replace("1200", "#DIV/0!"),
    "line 4: .* letter case": CSV + "PARIS,Köln,1\n",
    "line 2: .*--decimal": "source;target;cost\na;b;1,234\n",
    "line 4: byte 0xff": CSV.encode() + b"a\xff,b,1\n",
    "line 2: .*--encoding": "source,target\n Київ,Львів\n".encode("cp1251"),
    "line 3: 2 edges are declared": STP.replace("E 2 3 7\n", "") + TERMINALS,
    "cut short": gzip.compress(CSV.encode())[:-9],
    "64 MiB": gzip.compress(b" " * 2**20) * 65,
    "1,000,000 nodes": "SECTION Graph\nNodes 99999999999\n",
    "2,000,000 links": '{"edges": [' + '"target":' * 2_000_001,
    "line 1: .*nesting": '{"edges":' + "[" * 100_000,
    "line 2: .*nesting": "graph [\n" + "a [ " * 100_000,
    "line 3: .*nesting": "<graphml>\n\n" + "<a>" * 100_000,
    "entity": '<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>',
}


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return treecast.read(io.BytesIO(content), **options)


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_network(form):
    assert list(read(SAME[form]).edges(data="cost")) == LINKS


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_cause(cause):
    with pytest.raises(treecast.InvalidInput, match=cause):
        read(REFUSED[cause])


def test_a_guessed_code_page_is_announced():
    with pytest.warns(GuessWarning, match="line 2"):
        assert "Köln" in read(CSV.encode("cp1252"))


def test_nodes_saved_as_floats_are_whole_numbers():
    assert list(read("1.0,2.0,3.5\n2.0,3.0,1\n")) == [1, 2, 3]


def test_the_first_terminal_is_the_source():
    assert read(STP + TERMINALS).graph == {"sources": [3], "destinations": [1]}


def test_sndlib_links_get_a_delay_from_coordinates():
    graph = read("NODES (\na ( 0 0 )\nb ( 90 0 )\n)\nLINKS (\nL ( a b ) 0 0 0 0 ( )\n)\n")
    assert graph.edges["a", "b"]["delay"] == pytest.approx(10_007.5 / 200, rel=1e-4)


def test_duplicate_labels_parallel_links_and_missing_coordinates():
    graph = read("""graph [
        node [ id 0 label "A" Longitude 0 Latitude 0 ] node [ id 1 label "B" ]
        node [ id 2 label "B" Longitude 90 Latitude 0 ]
        edge [ source 0 target 1 ] edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]""")
    links = [link for *_, link in graph.edges(data=True)]
    assert [link["delay"] for link in links] == pytest.approx([25.019] * 3, rel=1e-4)
    assert all(link["delay_estimated"] for link in links)
    assert treecast.solve(graph, ["A"], [2]).path(2) == [0, 1, 2]
    with pytest.raises(treecast.InvalidInput, match="ambiguous"):
        treecast.solve(graph, ["A"], ["B"])


@pytest.mark.parametrize("kind", ["random", "regular", "scale-free", "waxman", "doar-leslie"])
def test_generators_are_connected_and_seeded(kind):
    first, again, other = (treecast.read(f"{kind}:30,seed={seed}") for seed in (1, 1, 2))
    assert len(first) == 30 and nx.is_connected(first)
    assert list(first.edges) == list(again.edges) != list(other.edges)


@pytest.mark.parametrize(
    ("name", "size"), [("testbed", (16, 24)), ("fat-tree:4", (20, 32)), ("Abilene", (11, 14))]
)
def test_networks_by_name(name, size):
    graph = treecast.read(name)
    assert (len(graph), graph.number_of_edges()) == size
