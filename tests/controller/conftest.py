import networkx as nx
import pytest

from tests.controller.rig import Rig


@pytest.fixture
def make_rig():
    rigs = []

    def make(graph, **options):
        rigs.append(Rig(graph, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def ring(make_rig):
    """Switches 1 to 6 in a ring."""
    return make_rig(nx.cycle_graph(6))


@pytest.fixture
def grid(make_rig):
    """Switches 1 to 9, in rows of three."""
    return make_rig(nx.grid_2d_graph(3, 3))
