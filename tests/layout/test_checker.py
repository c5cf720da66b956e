"""The independent check of a layout's lines."""

import pytest

from feederforge.v1 import site_pb2 as pb
from feederforge_services.sites import checker, route_graph
from tests.support.sites import site_of


def test_the_checker_finds_what_a_wrong_answer_breaks():
    site = site_of((0, 0, 0), (10, 10, 5), (0, 10, 5), (10, 0, 5), (9, 9, 5)).message
    lines = [
        pb.PlannedLine(id=f"L{b}", feeder="L1", from_id=f"p{a}", to_id=f"p{b}")
        for a, b in [(0, 1), (1, 2), (2, 3)]
    ]
    plane = route_graph.RouteGraph(site).plane
    found = checker.check(site, [], lines, plane, feeder_kva=14, max_degree=1, no_crossings=True)
    assert [list(finding.ids) for finding in found] == [["p4"], ["L1"], ["p1", "p2"], ["L1", "L3"]]
    with pytest.raises(RuntimeError, match="not radial"):
        checker.check(site, [], lines[::-1], plane)
