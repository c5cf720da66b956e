"""Sites to plan on, and every forest on a small one by brute force."""

import itertools
import math

import numpy as np
import shapely

import feederforge as ff
from feederforge.v1 import site_pb2 as pb

SUBSTATION = pb.POINT_KIND_SUBSTATION
LOAD = pb.POINT_KIND_LOAD
JUNCTION = pb.POINT_KIND_JUNCTION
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
    """Return a site whose points p0, p1, ... are these (x, y, kva). p0 is the substation."""
    site = pb.Site(routes=[pb.Route(from_id=f"p{a}", to_id=f"p{b}") for a, b in routes])
    for number, (x, y, kva) in enumerate(points):
        site.points.add(id=f"p{number}", kind=LOAD if number else SUBSTATION, x=x, y=y, kva=kva)
    return ff.Site(site)


def random_site(rng, loads=5, substations=1, junctions=0, routes=0.0, size=3000, kva=200):
    """Return a Site message whose points are scattered on a square of `size` metres.

    With `routes`, that share of the pairs is allowed, at odd lengths and costs. So is each pair of
    points that follow each other, which keeps the site connected.
    """
    site = pb.Site()
    kinds = [SUBSTATION] * substations + [LOAD] * loads + [JUNCTION] * junctions
    for number, kind in enumerate(kinds):
        x, y = rng.uniform(0, size, 2)
        load_kva = kva * rng.integers(1, 5)
        site.points.add(id=f"p{number}", kind=kind, x=x, y=y, kva=load_kva if kind == LOAD else 0)
    if routes:
        _add_random_routes(site, routes, rng)
    return site


def _add_random_routes(site, share, rng):
    for (i, first), (j, second) in itertools.combinations(enumerate(site.points), 2):
        if j == i + 1 or rng.random() < share:
            site.routes.add(
                from_id=first.id,
                to_id=second.id,
                length_m=_metres_between(first, second) * rng.uniform(1, 1.4),
                cost_factor=rng.choice([1, 1, 0.6, 2]),
                existing=rng.random() < 0.12,
            )


def _metres_between(first, second):
    return math.dist((first.x, first.y), (second.x, second.y))


def forests(site):
    """Yield each forest that feeds every load and has no idle junction.

    A forest is {point: (parent, route)}.
    """
    kind = {point.id: point.kind for point in site.points}
    routes = site.routes or [
        pb.Route(from_id=a.id, to_id=b.id, length_m=_metres_between(a, b), cost_factor=1)
        for a, b in itertools.combinations(site.points, 2)
    ]
    to_feed = [point for point in site.points if point.kind != SUBSTATION]
    for supplies in itertools.product(*(_possible_supplies(point, routes) for point in to_feed)):
        forest = {
            point.id: supply for point, supply in zip(to_feed, supplies, strict=True) if supply
        }
        parents = {parent for parent, _ in forest.values()}
        all_fed = all(kind[way(forest, id_)[-1]] == SUBSTATION for id_ in forest)
        if all_fed and all(kind[id_] == LOAD or id_ in parents for id_ in forest):
            yield forest


def _possible_supplies(point, routes):
    """Return each (parent, route) that could feed a point. A junction may also have None."""
    supplies = [
        (route.to_id if route.from_id == point.id else route.from_id, route)
        for route in routes
        if point.id in (route.from_id, route.to_id)
    ]
    return [*supplies, None] if point.kind == JUNCTION else supplies


def way(forest, id_):
    """Return the points from this one to its substation. On a loop, the list is cut short."""
    ids = [id_]
    while ids[-1] in forest and len(ids) <= len(forest):
        ids.append(forest[ids[-1]][0])
    return ids


def beyond(site, forest):
    """Return the kVA at each point and at all the points that it feeds."""
    kva = {point.id: 0.0 for point in site.points}
    for point in site.points:
        for id_ in way(forest, point.id):
            kva[id_] += point.kva
    return kva


def segments(site, forest):
    """Return each line of a forest as its straight shape and its route."""
    places = {point.id: (point.x, point.y) for point in site.points}
    return [(shapely.LineString([places[a], places[b]]), route) for a, (b, route) in forest.items()]


def power_flow(site, forest, conductor_of, kv=10, power_factor=0.9):
    """Return the loss in kW, the lowest voltage and the highest loading, by a plain sweep.

    A line is named by the point that it feeds. Figures are per unit of 1 MVA.
    """
    direction = complex(power_factor, math.sqrt(1 - power_factor**2))
    power = {point.id: point.kva / 1e3 * direction for point in site.points}
    impedance = {}
    for line, (_, route) in forest.items():
        ohm_per_km = complex(conductor_of[line].r_ohm_per_km, conductor_of[line].x_ohm_per_km)
        impedance[line] = ohm_per_km * route.length_m / 1e3 / kv**2
    lines_to = {point: way(forest, point)[:-1] for point in forest}

    voltage = dict.fromkeys(forest, 1)
    for _ in range(25):
        current = dict.fromkeys(forest, 0)
        for point, lines in lines_to.items():
            for line in lines:
                current[line] += (power[point] / voltage[point]).conjugate()
        for point, lines in lines_to.items():
            voltage[point] = 1 - sum(impedance[line] * current[line] for line in lines)

    base_a = 1e3 / kv / math.sqrt(3)
    loss_kw = 1e3 * sum(impedance[line].real * abs(current[line]) ** 2 for line in forest)
    loading = max(100 * abs(current[line]) * base_a / conductor_of[line].max_a for line in forest)
    return loss_kw, min(map(abs, voltage.values())), loading


def scattered(loads: int, substations: int = 1, seed: int = 0) -> ff.Site:
    """Return loads of 100 to 400 kVA on a square, about 16 to the km². Substations come first."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 250 * loads**0.5, (substations + loads, 2)).tolist()
    kva = rng.integers(1, 5, len(places)) * 100
    site = pb.Site()
    for number, (x, y) in enumerate(places):
        if number < substations:
            site.points.add(id=f"S{number}", kind=SUBSTATION, x=x, y=y)
        else:
            site.points.add(id=str(number), kind=LOAD, x=x, y=y, kva=kva[number])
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
