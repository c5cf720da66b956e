"""A forest as the contract's messages: its lines, and its electrical network."""

import math
from collections.abc import Sequence

import numpy as np

from feederforge.v1 import network_pb2
from feederforge.v1 import site_pb2 as pb
from feederforge_services.base.arrays import Ints
from feederforge_services.base.pacing import paced
from feederforge_services.sites.forests import model
from feederforge_services.sites.route_graph import RouteGraph

MICROSIEMENS_PER_NANOFARAD = 0.1 * math.pi  # at 50 Hz


def line(graph: RouteGraph, edge: int, near: int, number: int) -> pb.PlannedLine:
    """Return the line on an edge, seen from its end `near`."""
    first, second = graph.ends[edge].tolist()
    planned = pb.PlannedLine(
        id=f"L{number}",
        from_id=graph.ids[near],
        to_id=graph.ids[second if near == first else first],
        length_m=graph.length_m[edge],
        cost_factor=graph.cost_factor[edge],
        existing=bool(graph.existing[edge]),
        circuits=1,
    )
    if graph.route[edge] >= 0:
        bends = graph.site.routes[graph.route[edge]].bends
        planned.bends.extend(bends if near == first else reversed(bends))
    return planned


def lines(graph: RouteGraph, forest: model.Forest) -> list[pb.PlannedLine]:
    """Return a forest's lines, in the order of model.fed_nodes."""
    nodes = model.fed_nodes(forest)
    rows = zip(
        nodes.tolist(),
        forest.parent[nodes].tolist(),
        forest.route[nodes].tolist(),
        forest.flow[nodes, model.KVA].round(6).tolist(),
        strict=True,
    )
    planned_lines: list[pb.PlannedLine] = []
    supply: dict[int, tuple[str, str]] = {}  # each node's substation and feeder
    for node, parent, edge, kva in paced(rows):
        planned = line(graph, edge, near=parent, number=len(planned_lines) + 1)
        supply[node] = supply.get(parent) or (planned.from_id, planned.id)
        planned.substation, planned.feeder = supply[node]
        planned.load_kva = kva
        planned_lines.append(planned)
    return planned_lines


def added_junctions(graph: RouteGraph, edges: Ints) -> list[pb.Point]:
    """Return the ends of these edges that are not among the site's points."""
    ends = graph.ends[edges].ravel()
    junctions = []
    for node in np.unique(ends[graph.point[ends] >= len(graph.site.points)]).tolist():
        x, y = graph.coordinates[node]
        junctions.append(pb.Point(id=graph.ids[node], kind=pb.POINT_KIND_JUNCTION, x=x, y=y))
    return junctions


def network(
    graph: RouteGraph,
    planned: Sequence[pb.PlannedLine],
    conductors: Sequence[pb.ConductorType],
    kv: float,
    power_factor: float,
    load_factor: float = 1.0,
) -> network_pb2.Network:
    """Return the network of these lines, each with its conductor.

    Each line has a switch of the same id, which opens it at both ends.
    """
    built = network_pb2.Network()
    connected: set[str] = set()
    for each, conductor in paced(zip(planned, conductors, strict=True)):
        km = each.length_m / 1000
        built.lines.add(
            id=each.id,
            name=conductor.id,
            from_bus=each.from_id,
            to_bus=each.to_id,
            r_ohm=conductor.r_ohm_per_km * km / each.circuits,
            x_ohm=conductor.x_ohm_per_km * km / each.circuits,
            b_us=conductor.c_nf_per_km * km * each.circuits * MICROSIEMENS_PER_NANOFARAD,
            max_a=conductor.max_a * each.circuits,
            length_km=km,
        )
        built.switches.add(id=each.id, branch=each.id, open=each.normally_open)
        connected.update((each.from_id, each.to_id))

    generation_kw = graph.of_points("generation_kw")
    reactive_share = math.sqrt(1 - power_factor**2)
    for node, (x, y) in enumerate(paced(graph.coordinates.tolist())):
        id_ = graph.ids[node]
        if id_ in connected or graph.is_root[node]:
            built.buses.add(id=id_, nominal_kv=kv, x=x, y=y)
        if graph.is_root[node]:
            built.sources.add(id=id_, bus=id_)
        if graph.is_load[node]:
            kva = graph.kva[node] * load_factor
            built.loads.add(id=id_, bus=id_, p_kw=kva * power_factor, q_kvar=kva * reactive_share)
            if generation_kw[node]:
                built.generators.add(id=id_, bus=id_, p_kw=generation_kw[node])
    return built
