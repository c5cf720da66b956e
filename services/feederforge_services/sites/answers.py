"""A forest on a terrain as the contract's messages: its lines, and its electrical network."""

import math
from collections.abc import Sequence

import numpy as np

from feederforge.v1 import network_pb2
from feederforge.v1 import site_pb2 as pb
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import findings
from feederforge_services.sites.forests import model
from feederforge_services.sites.route_graph import RouteGraph


def line(terrain: RouteGraph, edge: int, near: int, number: int) -> pb.PlannedLine:
    """The line on a route, seen from its end `near`."""
    a, b = terrain.ends[edge].tolist()
    own = pb.PlannedLine(
        id=f"L{number}",
        from_id=terrain.ids[near],
        to_id=terrain.ids[a + b - near],
        length_m=terrain.length_m[edge],
        cost_factor=terrain.cost_factor[edge],
        existing=bool(terrain.existing[edge]),
        circuits=1,
    )
    if terrain.route[edge] >= 0:
        own.bends.extend(terrain.site.routes[terrain.route[edge]].bends[:: 1 if near == a else -1])
    return own


def lines(terrain: RouteGraph, forest: model.Forest) -> list[pb.PlannedLine]:
    """In the order of model.fed_nodes."""
    above: dict[int, pb.PlannedLine] = {}
    nodes = model.fed_nodes(forest)
    for node, parent, edge, kva in zip(
        nodes.tolist(),
        forest.parent[nodes].tolist(),
        forest.route[nodes].tolist(),
        forest.flow[nodes, model.KVA].round(6).tolist(),
        strict=True,
    ):
        own = above[node] = line(terrain, edge, parent, len(above) + 1)
        own.substation = above[parent].substation if parent in above else own.from_id
        own.feeder, own.load_kva = above[parent].feeder if parent in above else own.id, kva
    return list(above.values())


def added_junctions(terrain: RouteGraph, edges: Ints) -> list[pb.Point]:
    nodes = np.unique(terrain.ends[edges])
    return [
        pb.Point(id=terrain.ids[node], kind=pb.POINT_KIND_JUNCTION, x=x, y=y)
        for node in nodes[terrain.point[nodes] >= len(terrain.site.points)].tolist()
        for x, y in [terrain.coordinates[node]]
    ]


def network(
    terrain: RouteGraph,
    planned: Sequence[pb.PlannedLine],
    conductors: Sequence[pb.ConductorType],
    kv: float,
    power_factor: float,
    load_factor: float = 1.0,
) -> network_pb2.Network:
    """Each line has a switch of the same id, which opens it at both ends."""
    own = network_pb2.Network()
    used = {id_ for each in planned for id_ in (each.from_id, each.to_id)}
    generation, reactive = terrain.of_points("generation_kw"), math.sqrt(1 - power_factor**2)
    for node, (id_, (x, y)) in enumerate(zip(terrain.ids, terrain.coordinates, strict=True)):
        if id_ in used or terrain.is_root[node]:
            own.buses.add(id=id_, nominal_kv=kv, x=x, y=y)
        if terrain.is_root[node]:
            own.sources.add(id=id_, bus=id_)
        if terrain.is_load[node]:
            kva = terrain.kva[node] * load_factor
            own.loads.add(id=id_, bus=id_, p_kw=kva * power_factor, q_kvar=kva * reactive)
            if generation[node]:
                own.generators.add(id=id_, bus=id_, p_kw=generation[node])
    for each, conductor in zip(planned, conductors, strict=True):
        km, circuits = each.length_m / 1000, each.circuits
        own.lines.add(
            id=each.id,
            name=conductor.id,
            from_bus=each.from_id,
            to_bus=each.to_id,
            r_ohm=conductor.r_ohm_per_km * km / circuits,
            x_ohm=conductor.x_ohm_per_km * km / circuits,
            b_us=conductor.c_nf_per_km * km * circuits * 0.1 * math.pi,  # at 50 Hz
            max_a=conductor.max_a * circuits,
            length_km=km,
        )
        own.switches.add(id=each.id, branch=each.id, open=each.normally_open)
    return own


def infeasibility_proofs(terrain: RouteGraph, problem: model.Problem) -> list[network_pb2.Finding]:
    """Plain reasons why no forest can keep the limits. Each is a proof."""
    kva, roots = problem.demand[:, model.KVA], np.flatnonzero(problem.is_root)
    ids, total = np.array(terrain.ids, object), kva.sum()
    # A thinned terrain has only some of a substation's routes.
    exits = np.diff(problem.arc_starts)[roots] if terrain.complete else len(kva)
    feeders = np.minimum(problem.max_lines[roots], exits)
    by_feeders = feeders * min(problem.feeder_capacity, total)
    slack = 1 + model.ROUNDING
    found = findings(
        "unreachable",
        "No allowed route leads from a substation to {ids}. Add a route, or move it out of the "
        "forbidden area.",
        terrain.unreachable,
    )
    found += findings(
        "too_little_capacity",
        "The load at {ids} is by itself more than any substation's capacity.",
        ids[kva > problem.capacity[roots].max() * slack],
    ) or findings(
        "too_little_capacity",
        f"The loads take {total:g} kVA, but the substations have a capacity of only "
        f"{problem.capacity[roots].sum():g} kVA.",
        ids[roots] if total > problem.capacity[roots].sum() * slack else [],
    )
    most = np.minimum(by_feeders, problem.capacity[roots]).sum()
    found += findings(
        "too_little_capacity",
        f"The load at {{ids}} is by itself more than a feeder's {problem.feeder_capacity:g} kVA.",
        ids[kva > problem.feeder_capacity * slack],
    )
    return found or findings(
        "too_little_capacity",
        f"The loads take {total:g} kVA, but the {feeders.sum()} feeders that can leave {{ids}} "
        f"carry only {most:g} kVA.",
        ids[roots] if total > most * slack else [],
    )
