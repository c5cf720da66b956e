"""The supply tree against networkx."""

import networkx as nx
import numpy as np
import pytest

from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.supply_tree import SupplyTree
from tests.support.mixed import MixedNetwork


@pytest.mark.parametrize("seed", range(40))
def test_ways_sums_and_loops_are_those_of_the_graph(seed):
    rng = np.random.default_rng(seed)
    grid = Grid.of(MixedNetwork(rng, stations=9).message)
    open_switches = grid.switches.open | (rng.random(len(grid.switches.open)) < 0.1)
    closed, ends = topology.closed_edges(grid, open_switches), grid.edges.ends
    graph = nx.MultiGraph(ends[closed].tolist())
    graph.add_edges_from(("grid", source) for source in np.flatnonzero(grid.buses.is_source))
    depth = nx.shortest_path_length(graph, "grid")
    tree, loads = SupplyTree.of(grid, open_switches), grid.buses.demand_kw

    assert set(tree.order) == set(np.flatnonzero(tree.fed)) == depth.keys() - {"grid"}
    ways = {bus: tree.way_to_source(bus) for bus in tree.order.tolist()}
    for bus, way in ways.items():
        assert len(way) == depth[bus] and grid.buses.is_source[way[-1]]
        assert tree.sum_from_source(loads)[bus] == pytest.approx(loads[way].sum())
        beyond = [other for other, its_way in ways.items() if bus in its_way]
        assert tree.sum_beyond(loads)[bus] == pytest.approx(loads[beyond].sum())
        if len(way) > 1:
            assert closed[tree.edge[bus]]
            assert ends[tree.edge[bus]].tolist()[:: -int(tree.direction[bus])] == way[:2]

    for tie in np.flatnonzero(~closed & tree.fed[ends].all(axis=1)):
        with_tie = np.isin(np.arange(len(ends)), [*tree.edge, tie])
        looped = set(np.flatnonzero(topology.looped_edges(grid, with_tie)))
        assert looped == {tie, *tree.loop_between(*ends[tie].tolist())}
