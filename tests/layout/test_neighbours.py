"""The likely routes, on places that lie in regular or extreme ways."""

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree, distance_matrix

from feederforge_services.base.errors import CancelledError
from feederforge_services.network.topology import components
from feederforge_services.sites import neighbours
from feederforge_services.sites.forests.shortest_tree import shortest_tree
from tests.support.clocks import StillClock

SHAPES = ["scattered", "two rows", "circle", "lattice", "far apart"]


def places(shape, count):
    number = np.arange(count)
    angle = 2 * np.pi * number / count
    scattered = np.random.default_rng(count).uniform(0, 20, (count, 2))
    return {
        "scattered": scattered,
        "two rows": np.column_stack([number // 2 * 7.0, number % 2 * 30.0]),
        "circle": 900 * np.column_stack([np.cos(angle), np.sin(angle)]),
        "lattice": 5.0 * np.column_stack(np.divmod(number, 31)),
        "far apart": scattered + 1e7 * (number % 3)[:, None],
    }[shape]


@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 333])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shortest_tree_is_that_on_all_pairs(shape, count):
    xy = places(shape, count)
    tree = shortest_tree(xy)
    assert len(tree) == count - 1 and not components(count, tree).any()
    shortest_m = minimum_spanning_tree(distance_matrix(xy, xy)).sum()
    assert neighbours.distances(xy, tree).sum() == pytest.approx(shortest_m, rel=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_triangulation_in_tiles_holds_a_shortest_tree(shape, monkeypatch):
    monkeypatch.setattr(neighbours, "WHOLE_UP_TO", 100)
    monkeypatch.setattr(neighbours, "TILE_PLACES", 100)
    monkeypatch.setattr(neighbours, "UNSHAKEN_UP_TO", 10)
    xy = places(shape, 600)
    lengths = distance_matrix(xy, xy)
    offered = np.zeros(lengths.shape, bool)
    offered[tuple(neighbours.triangulation(xy).T)] = True
    shortest_m = minimum_spanning_tree(lengths).sum()
    assert minimum_spanning_tree(lengths * offered).sum() == pytest.approx(shortest_m, rel=1e-12)


def test_the_shortest_tree_ends_on_a_cancel():
    with StillClock(checkpoints=10).running(), pytest.raises(CancelledError):
        shortest_tree(places("scattered", 500))


@pytest.mark.parametrize("shape", ["two rows", "circle"])
def test_qhull_merges_no_facets_of_many_regular_places(shape, monkeypatch):
    """It is the merging that takes quadratic time. Merged triangles share their plane."""
    meshes = []

    def recording(*arguments, **options):
        meshes.append(Delaunay(*arguments, **options))
        return meshes[-1]

    monkeypatch.setattr(neighbours, "Delaunay", recording)
    neighbours.triangulation(places(shape, neighbours.UNSHAKEN_UP_TO + 2))
    (mesh,) = meshes
    assert len(np.unique(mesh.equations, axis=0)) == len(mesh.simplices)


def test_the_nearest_are_sought_among_only_a_few_that_coincide(monkeypatch):
    sizes = []

    def recording(xy):
        sizes.append(len(xy))
        return KDTree(xy)

    monkeypatch.setattr(neighbours, "KDTree", recording)
    xy = np.repeat([[0.0, 0], [3, 4], [50, 0]], [200, 2, 100], axis=0)
    everyone = np.arange(len(xy))
    found = neighbours.distances(xy, neighbours.nearest(xy, everyone, everyone, 5))
    assert sizes == [5 + 2 + 5]
    assert found.reshape(-1, 5) == pytest.approx(np.sort(distance_matrix(xy, xy))[:, :5])
