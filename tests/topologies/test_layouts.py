"""Files as people and other programs write them."""

import io
import json
import random
import warnings

import networkx as nx
import numpy as np
import pytest

import treecast
from treecast.topologies.errors import GuessWarning
from treecast.topologies.formats import table_layout

pytestmark = pytest.mark.filterwarnings("error")
LINKS = {(1, 2), (2, 3), (1, 4)}
ROWS = [
    (7, 1, 9, 2, 8, 5),
    (8, 2, 9, 3, 7, 5),
    (9, 1, 8, 4, 7, 5),
]  # the ends are second and fourth


def read(text, **options):
    return treecast.read(io.StringIO(text), **options)


def links(graph):
    return {tuple(sorted(ends)) for ends in graph.edges()}


@pytest.mark.parametrize(
    "header",
    [
        "id,src_dpid,src_port,dst_dpid,dst_port,cost",
        "link_id,a,port_a,b,port_b,cost",
        "name,SourceSwitch,SourceInterface,TargetSwitch,TargetInterface,Weight",
        "cable,device,interface,neighbor,neighbor_interface,cost",
        "edge,node1,port1,node2,port2,cost",
        "src_port,from_airport,dst_port,to_airport,id,cost",
        "index,local device,local port,remote device,remote port,distance",
        "circuit_id,Site A,A port,Site Z,Z port,cost",
    ],
)
def test_ports_interfaces_ids_and_names_are_no_ends(header):
    assert links(read("\n".join([header, *(",".join(map(str, row)) for row in ROWS)]))) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "from_town,to_town\n1,2\n2,3\n1,4",
        "city1,city2\n1,2\n2,3\n1,4",
        "src_id,dst_id,src_name,dst_name\n1,2,a,b\n2,3,b,c\n1,4,a,d",
        "4\n1 2\n2 3\n1 4",
        "4 3\n1 2 5\n2 3 5\n1 4 5",
        "1: 2, 4\n2: 3\n",
        "1 2 4\n2 3\n3\n4",
        ",1,2,3,4\n1,0,5,0,5\n2,5,0,5,0\n3,0,5,0,0\n4,5,0,0,0",
        "x;1;2;3;4\n1;;2,5;;1\n2;;;1\n3\n4",
        'graph G { edge [cost=2]; 4 -- 1 -- 2 [w="a]"] // note\n 2:p -- 3 }',
        "1 @Here + bb (2) -> <2> <4> {-9} =a r0\n2 @There (2) -> <1> <3> =b r0\n-9 =c r1",
        "topology:\n nodes: {1: {}, 2: {}, 3: {}, 4: {}}\n links:\n"
        " - endpoints: [1:e1, 2:e1]\n - endpoints: [{node: 2}, {node: 3}]\n"
        " - endpoints: [1:e2, 4:e1]\n - endpoints: [1:e3, host:x]",
        '{"nodes": [{"id": "1"}, {"id": "2"}, {"id": "3"}, {"id": "4"}], "links": '
        '[{"source": 0, "target": 1}, {"source": 1, "target": 2}, {"source": 0, "target": 3}]}',
    ],
)
def test_layouts_with_one_reading(text):
    graph = nx.relabel_nodes(read(text), int)
    assert links(graph) == LINKS and graph.number_of_edges() == 3 and not graph.is_directed()


@pytest.mark.parametrize(
    ("text", "taken", "flag", "other"),
    [
        ("0,5,1\n5,0,0\n1,0,0", {(0, 1), (0, 2)}, {"format": "table"}, {(0, 5), (0, 1)}),
        ("4 3\n1 2\n2 3\n1 4", LINKS, {"format": "table"}, LINKS | {(3, 4)}),
        ("1 2 3\n2 1 3\n3 1 2", {(1, 2), (1, 3), (2, 3)}, {"format": "table"}, {(1, 2), (1, 3)}),
        ("p,q,r\n1,2,3\n2,3,1", {(1, 2), (2, 3)}, {"columns": ["p", "r"]}, {(1, 3), (1, 2)}),
    ],
)
def test_a_second_reading_is_named_with_its_flag(text, taken, flag, other):
    with pytest.warns(GuessWarning, match=f"--{next(iter(flag))}"):
        assert links(read(text)) == taken
    assert links(read(text, **flag)) == other


def test_rival_pairs_of_columns_are_refused_until_one_is_named():
    text = "src_site,dst_site,src_router,dst_router\nA,A,r1,r2\nA,B,r2,r3"
    with pytest.raises(treecast.InvalidInput, match=r"'src_site,dst_site' or .*'src_router,dst_r"):
        read(text)
    assert links(read(text, columns=(3, 4))) == {("r1", "r2"), ("r2", "r3")}


@pytest.mark.parametrize("gap", [",", " "])
def test_a_hash_may_start_a_name_or_a_comment(gap):
    text = "# links, all\n#1,#2,1\ncore,#1,1\n#core,edge,9\ncore,edge,2".replace(",", gap)
    assert links(read(text)) == {("#1", "#2"), ("#1", "core"), ("core", "edge")}


def test_gephi_says_which_links_are_directed():
    graph = read("Source,Target,Type\na,b,Directed\nb,c,Undirected")
    assert set(graph.edges) == {("a", "b"), ("b", "c"), ("c", "b")}


def test_units():
    text = "source,target,delay,bw,jitter_us,label\na,b,5ms,1Gbps,2ms,5ms\nb,c,250 us,10M,7us,x"
    graph = read(text)
    values = [
        [link[name] for name in ("delay", "capacity_mbps", "jitter_us")]
        for *_, link in graph.edges(data=True)
    ]
    assert values == [[5, 1000, 2000], [0.25, 10, 7]] and graph["a"]["b"]["label"] == "5ms"
    assert read('{"edges": [{"source": 1, "target": 2, "delay": "1s"}]}')[1][2]["delay"] == 1000


def test_rocketfuel_weights_may_differ_by_direction_and_brite_has_delays():
    text = "A,+B1 C,+D2 2\nC,+D2 A,+B1 {}\n"
    assert [read(text.format(n)).is_directed() for n in (2, 3)] == [False, True]
    brite = "Topology: ( 2 Nodes, 1 Edges )\n\nNodes: ( 2 )\n0 1 1\n1 2 2\n\nEdges: ( 1 )\n"
    assert read(brite + "0 0 1 28.2 0.09 10.0 -1 -1 E_RT U")[0][1]["delay"] == 0.09
    with pytest.raises(treecast.InvalidInput, match="1 edges are declared"):
        read(brite)


def as_json(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph), default=float))


WRITERS = {
    "edgelist": nx.write_edgelist,
    "weighted": nx.write_weighted_edgelist,
    "multiline": nx.write_multiline_adjlist,
    "gexf": nx.write_gexf,
    "graphml": nx.write_graphml,
    "pajek": nx.write_pajek,
    "adjacency json": as_json(nx.adjacency_data),
    "cytoscape": as_json(nx.cytoscape_data),
    "matrix": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
    "adjlist": nx.write_adjlist,
    "graph6": nx.write_graph6,
    "sparse6": nx.write_sparse6,
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_networkx_writes(tmp_path, writer):
    graph = nx.petersen_graph()
    graph.graph.clear()
    for number, (*_, link) in enumerate(graph.edges(data=True)):
        link["weight"] = np.float64(number + 0.5)
    WRITERS[writer](graph, tmp_path / "file")
    found = treecast.read(tmp_path / "file")
    assert links(found) == links(graph) and found.number_of_edges() == 15
    assert writer in ("adjlist", "graph6", "sparse6") or found.size("weight") == graph.size(
        "weight"
    )


@pytest.mark.parametrize("writer", ["edgelist", "weighted", "adjlist", "multiline"])
def test_tuples_as_nodes(tmp_path, writer):
    WRITERS[writer](nx.grid_2d_graph(2, 3), tmp_path / "file")
    assert treecast.solve(tmp_path / "file", ["(0, 0)"], ["all"]).cost == 5


def test_a_likely_cost_is_mentioned_when_hops_are_minimised():
    graph = nx.Graph(
        [(1, 2, {"length": "900.5"}), (1, 3, {"length": "1"}), (3, 2, {"length": "1"})]
    )
    text = "\n".join(nx.generate_graphml(graph))
    with pytest.warns(GuessWarning, match="--weight length"):
        assert treecast.solve(io.StringIO(text), [1], [2]).cost == 1
    assert treecast.solve(io.StringIO(text), [1], [2], weight="length").cost == 2


@pytest.mark.parametrize("seed", range(12))
def test_the_quick_way_through_a_long_table_changes_nothing(seed, monkeypatch):
    rng = random.Random(seed)
    gap, header = (
        rng.choice([",", " ", ", ", "\t"]),
        rng.choice([[], [("source", "target", "cost")]]),
    )
    rows = header + [
        (f"n{n}", f"n{rng.randrange(900)}", rng.choice(["1", "2.5"])) for n in range(900)
    ]
    rows.insert(800, rng.choice([("a", "b", "1e3"), ("# note",), (), *header, ("a", "b", "bad")]))
    text = "\n".join(map(gap.join, rows))

    def outcome():
        try:
            with warnings.catch_warnings(action="ignore"):
                return list(read(text).edges(data=True))
        except treecast.InvalidInput as error:
            return str(error)

    slow = outcome()
    monkeypatch.setattr(table_layout, "_HEAD", 5000)
    assert outcome() == slow


def test_a_matrix_may_spell_its_columns_in_another_case():
    graph = read(",A,B,C\na,0,2,5\nb,2,0,0\nc,5,0,0\n")
    assert sorted(graph.edges(data="weight")) == [("a", "b", 2), ("a", "c", 5)]
