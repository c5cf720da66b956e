"""Small sites, and every forest on them by brute force."""

import itertools
import math

import numpy as np
import shapely

import feederforge as ff
from feederforge.v1 import site_pb2 as pb

SUBSTATION, LOAD, JUNCTION = pb.POINT_KIND_SUBSTATION, pb.POINT_KIND_LOAD, pb.POINT_KIND_JUNCTION
CABLES = [
    ff.ConductorType(
        id=f"c{area}", area_mm2=area, max_a=max_a, r_ohm_per_km=r, x_ohm_per_km=x, cost_per_km=cost
    )
    for area, max_a, r, x, cost in [
        (25, 110, 1.2, 0.13, 20_000),
        (70, 190, 0.44, 0.12, 31_000),
        (150, 290, 0.21, 0.11, 52_000),
        (300, 430, 0.1, 0.1, 95_000),
    ]
]


def site_of(*points, routes=()):
    """Points are (x, y, kva), the first being the substation."""
    site = pb.Site(routes=[pb.Route(from_id=f"p{a}", to_id=f"p{b}") for a, b in routes])
    for number, (x, y, kva) in enumerate(points):
        site.points.add(id=f"p{number}", kind=LOAD if number else SUBSTATION, x=x, y=y, kva=kva)
    return ff.Site(site)


def random_site(rng, loads=5, substations=1, junctions=0, routes=0.0, size=3000, kva=200):
    """With `routes`, that share of the pairs is allowed, at odd lengths and costs."""
    site = pb.Site()
    for number, kind in enumerate(
        [SUBSTATION] * substations + [LOAD] * loads + [JUNCTION] * junctions
    ):
        x, y = rng.uniform(0, size, 2)
        site.points.add(
            id=f"p{number}", kind=kind, x=x, y=y, kva=kva * rng.integers(1, 5) * (kind == LOAD)
        )
    for (i, a), (j, b) in itertools.combinations(enumerate(site.points), 2) if routes else ():
        if j == i + 1 or rng.random() < routes:
            site.routes.add(
                from_id=a.id, to_id=b.id, length_m=math.dist((a.x, a.y), (b.x, b.y)) * rng.uniform(1, 1.4),
                cost_factor=rng.choice([1, 1, 0.6, 2]), existing=rng.random() < 0.12,
            )  # fmt: skip
    return site


def forests(site):
    """Each forest that feeds every load, as {point: (parent, route)}, with no idle junction."""
    points = {point.id: point for point in site.points}
    routes = site.routes or [
        pb.Route(
            from_id=a.id, to_id=b.id, length_m=math.dist((a.x, a.y), (b.x, b.y)), cost_factor=1
        )
        for a, b in itertools.combinations(site.points, 2)
    ]
    free = [id_ for id_, point in points.items() if point.kind != SUBSTATION]
    choices = [
        [
            (r.to_id if r.from_id == id_ else r.from_id, r)
            for r in routes
            if id_ in (r.from_id, r.to_id)
        ]
        + [None] * (points[id_].kind == JUNCTION)
        for id_ in free
    ]
    for chosen in itertools.product(*choices):
        forest = {id_: own for id_, own in zip(free, chosen, strict=True) if own}
        parents = {parent for parent, _ in forest.values()}
        if all(
            points[way(forest, id_)[-1]].kind == SUBSTATION
            and (points[id_].kind == LOAD or id_ in parents)
            for id_ in forest
        ):
            yield forest


def way(forest, id_):
    """From a point toward its substation. On a loop, it gives up."""
    ids = [id_]
    while ids[-1] in forest and len(ids) <= len(forest):
        ids.append(forest[ids[-1]][0])
    return ids


def beyond(site, forest):
    kva = {point.id: 0.0 for point in site.points}
    for point in site.points:
        for id_ in way(forest, point.id):
            kva[id_] += point.kva
    return kva


def segments(site, forest):
    places = {point.id: (point.x, point.y) for point in site.points}
    return [(shapely.LineString([places[a], places[b]]), route) for a, (b, route) in forest.items()]


def power_flow(site, forest, conductor_of, kv=10, power_factor=0.9):
    """A plain sweep: the loss in kW, the lowest voltage and the highest loading."""
    power = {
        p.id: p.kva / 1e3 * complex(power_factor, math.sqrt(1 - power_factor**2))
        for p in site.points
    }
    z = {
        id_: complex(conductor_of[id_].r_ohm_per_km, conductor_of[id_].x_ohm_per_km)
        * route.length_m
        / 1e3
        / kv**2
        for id_, (_, route) in forest.items()
    }
    ways, voltage = {id_: way(forest, id_)[:-1] for id_ in forest}, dict.fromkeys(forest, 1)
    for _ in range(25):
        current = dict.fromkeys(forest, 0)
        for id_, own in ways.items():
            for line in own:
                current[line] += (power[id_] / voltage[id_]).conjugate()
        voltage = {
            id_: 1 - sum(z[line] * current[line] for line in own) for id_, own in ways.items()
        }
    return (
        1e3 * sum(z[id_].real * abs(current[id_]) ** 2 for id_ in forest),
        min(map(abs, voltage.values())),
        max(abs(current[i]) * 1e5 / kv / math.sqrt(3) / conductor_of[i].max_a for i in forest),
    )


def scattered(loads: int, substations: int = 1, seed: int = 0) -> ff.Site:
    """Loads of 100 to 400 kVA on a square, about 16 to the square km. Substations come first."""
    rng, site = np.random.default_rng(seed), pb.Site()
    places = rng.uniform(0, 250 * loads**0.5, (substations + loads, 2)).tolist()
    for number, ((x, y), kva) in enumerate(
        zip(places, rng.integers(1, 5, len(places)) * 100, strict=True)
    ):
        if number < substations:
            site.points.add(id=f"S{number}", kind=pb.POINT_KIND_SUBSTATION, x=x, y=y)
        else:
            site.points.add(id=str(number), kind=pb.POINT_KIND_LOAD, x=x, y=y, kva=kva)
    return ff.Site(site)


def add_area(site, *rings):
    """Forbid an area. Its outline and any holes are lists of (x, y)."""
    area = site.forbidden_areas.add()
    for ring in rings:
        area.rings.add(corners=[pb.Position(x=x, y=y) for x, y in ring])


def add_lake(site, centre, radius, corners, rng):
    """Forbid a roundish area with a rough shore, and move the points in it to the land."""
    waves = np.arange(1, corners // 2 + 1)
    phases = np.exp(2j * np.pi * rng.random(len(waves)))
    shore = np.fft.irfft(np.append(0, phases / waves**1.3), corners)
    shore = radius * (1 + 0.25 * shore / abs(shore).max())
    outline = complex(*centre) + shore * np.exp(2j * np.pi * np.arange(corners) / corners)
    add_area(site, zip(outline.real, outline.imag, strict=True))
    for point in site.points:
        offset = complex(point.x, point.y) - complex(*centre)
        nearest = round(np.angle(offset) / (2 * np.pi) * corners)
        if abs(offset) < shore[nearest] + 5:
            moved = complex(*centre) + offset / abs(offset) * (shore[nearest] + 5)
            point.x, point.y = moved.real, moved.imag
