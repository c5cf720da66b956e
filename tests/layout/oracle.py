"""The cheapest layout by trying every one. It shares no code with the services."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import shapely

from tests.support.sites import JUNCTION, LOAD, SUBSTATION


@dataclass(frozen=True, eq=False)
class Way:
    """Where one line may run."""

    ends: tuple[str, str]
    places: tuple[tuple[float, float], ...]
    length_m: float
    cost: float
    existing: bool
    conductor: str = ""  # as an existing route names it


class Oracle:
    """A layout is a list of (parent, child, way), each after the line that feeds it."""

    def __init__(self, request):
        self.request = request
        site = request.site
        self.points = {point.id: point for point in site.points}
        self.places = {point.id: (point.x, point.y) for point in site.points}
        self.rate = (request.cost_per_km or request.electrical.conductor.cost_per_km or 1000) / 1000
        ways = [self._given_way(route) for route in site.routes]
        rings = [[self._xy(ring.corners) for ring in area.rings] for area in site.forbidden_areas]
        if site.also_straight or not site.routes:
            for corner in itertools.chain(*itertools.chain(*rings)):
                self.places[f"corner at {corner}"] = corner
            ways += [self._straight_way(*ends) for ends in itertools.combinations(self.places, 2)]
        areas = [shapely.Polygon(outline, holes) for outline, *holes in rings]
        self.ways = [way for way in ways if way.existing or not _enters(way, areas)]

    @staticmethod
    def _xy(positions):
        return [(position.x, position.y) for position in positions]

    def _given_way(self, route):
        places = (self.places[route.from_id], *self._xy(route.bends), self.places[route.to_id])
        length = sum(itertools.starmap(math.dist, itertools.pairwise(places)))
        if route.HasField("length_m"):
            length = route.length_m
        factor = route.cost_factor if route.HasField("cost_factor") else 1
        cost = 0 if route.existing else length * factor * self.rate
        conductor = route.conductor if route.existing else ""
        return Way((route.from_id, route.to_id), places, length, cost, route.existing, conductor)

    def _straight_way(self, a, b):
        length = math.dist(self.places[a], self.places[b])
        return Way((a, b), (self.places[a], self.places[b]), length, length * self.rate, False)

    def _kind(self, id_):
        return self.points[id_].kind if id_ in self.points else JUNCTION

    def optimum(self):
        """Return the least cost of a layout that keeps every rule, or infinity."""
        ways_at = {id_: [] for id_ in self.places}
        for way in self.ways:
            a, b = way.ends
            ways_at[a].append((b, way))
            ways_at[b].append((a, way))
        fed = {id_ for id_ in self.points if self._kind(id_) == SUBSTATION}
        loads = [id_ for id_ in self.points if self._kind(id_) == LOAD]
        for layout in sorted(_layouts([], fed, loads, ways_at), key=cost_of):
            if self.allows(layout):
                return cost_of(layout)
        return math.inf

    def layout_of(self, result):
        """Return a result's lines as a layout. Each must run on an allowed way."""
        name = {p.id: f"corner at {p.x, p.y}" for p in result.added_junctions}
        fed = {id_ for id_ in self.points if self._kind(id_) == SUBSTATION}
        layout = []
        for line in result.lines:
            parent, child = (name.get(id_, id_) for id_ in (line.from_id, line.to_id))
            assert parent in fed and child not in fed
            fed.add(child)
            places = (self.places[parent], *self._xy(line.bends), self.places[child])
            way = next(
                way
                for way in self.ways
                if set(way.ends) == {parent, child}
                and way.places in (places, places[::-1])
                and way.existing == line.existing
                and math.isclose(way.length_m, line.length_m)
                and math.isclose(way.cost, line.cost)
                and line.conductor == self._label(way)
            )
            layout.append((parent, child, way))
        assert all(id_ in fed for id_ in self.points if self._kind(id_) == LOAD)
        return layout

    def _label(self, way):
        if not self.request.HasField("electrical"):
            return ""
        return way.conductor or self.request.electrical.conductor.id

    def _conductor(self, way):
        electrical = self.request.electrical
        described = [electrical.conductor, *electrical.existing_conductors]
        return next((each for each in described if each.id == way.conductor), electrical.conductor)

    def allows(self, layout):
        return (
            self._keeps_capacities(layout)
            and self._keeps_line_counts(layout)
            and not (self.request.no_crossings and _has_crossing(layout))
            and self._keeps_electrical_limits(layout)
        )

    def _keeps_capacities(self, layout):
        kva = Counter({id_: p.kva for id_, p in self.points.items() if p.kind == LOAD})
        for parent, child, _ in reversed(layout):
            kva[parent] += kva[child]
            if kva[child] > (self.request.feeder_capacity_kva or math.inf):
                return False
        limited = [p for p in self.points.values() if p.HasField("capacity_kva")]
        return all(kva[p.id] <= p.capacity_kva for p in limited if p.kind == SUBSTATION)

    def _keeps_line_counts(self, layout):
        by_kind = {LOAD: self.request.max_degree, SUBSTATION: self.request.max_feeders}
        for id_, count in Counter(id_ for *ends, _ in layout for id_ in ends).items():
            most = by_kind.get(self._kind(id_)) or math.inf
            if id_ in self.points and self.points[id_].HasField("max_lines"):
                most = self.points[id_].max_lines
            if count > most:
                return False
        return True

    def _keeps_electrical_limits(self, layout):
        if not self.request.HasField("electrical") or not layout:
            return True
        limits = self.request.electrical.limits
        for generation in (0, 1):
            voltages, loading = self._power_flow(layout, generation)
            if (
                min(voltages) < limits.min_voltage_pu
                or max(voltages) > limits.max_voltage_pu
                or loading > limits.max_loading_percent
            ):
                return False
        return True

    def _power_flow(self, layout, generation):
        """Sweep on a base of 1 MVA. Return the voltages, and the highest loading in percent."""
        electrical = self.request.electrical
        base_ohm = electrical.nominal_kv**2
        base_a = 1000 / electrical.nominal_kv / math.sqrt(3)
        z, half_y, max_a = {}, {}, {}  # of the line to each point
        for _, child, way in layout:
            conductor = self._conductor(way)
            km = way.length_m / 1000
            z[child] = complex(conductor.r_ohm_per_km, conductor.x_ohm_per_km) * km / base_ohm
            half_y[child] = 1j * math.pi * 50 * conductor.c_nf_per_km * 1e-9 * km * base_ohm
            max_a[child] = conductor.max_a
        angle = complex(electrical.power_factor, math.sqrt(1 - electrical.power_factor**2))
        power = {
            id_: (point.kva * angle - generation * point.generation_kw) / 1000
            for id_, point in self.points.items()
            if point.kind == LOAD
        }
        voltage = {id_: 1 for *ends, _ in layout for id_ in ends}
        for _ in range(60):
            current = {id_: (power.get(id_, 0) / v).conjugate() for id_, v in voltage.items()}
            series = {}
            highest = 0
            for parent, child, _ in reversed(layout):
                series[child] = current[child] + half_y[child] * voltage[child]
                sent = series[child] + half_y[child] * voltage[parent]
                current[parent] += sent
                amperes = max(abs(sent), abs(current[child])) * base_a
                highest = max(highest, 100 * amperes / max_a[child])
            before = dict(voltage)
            for parent, child, _ in layout:
                voltage[child] = voltage[parent] - z[child] * series[child]
            if max(abs(voltage[id_] - before[id_]) for id_ in voltage) < 1e-9:
                return [abs(v) for v in voltage.values()], highest
        return [0], math.inf


def cost_of(layout):
    return sum(way.cost for _, _, way in layout)


def _layouts(layout, fed, loads, ways_at):
    """Yield each way to complete a layout, by every path from the next load to what is fed."""
    waiting = [load for load in loads if load not in fed]
    if not waiting:
        yield layout
        return
    for path in _paths([waiting[0]], fed, ways_at):
        yield from _layouts(layout + path, fed | {child for _, child, _ in path}, waiting, ways_at)


def _paths(visited, fed, ways_at):
    for other, way in ways_at[visited[-1]]:
        line = (other, visited[-1], way)
        if other in fed:
            yield [line]
        elif other not in visited:
            for path in _paths([*visited, other], fed, ways_at):
                yield [*path, line]


def _enters(way, areas):
    line = shapely.LineString(way.places)
    return any(line.intersects(area) and not line.touches(area) for area in areas)


def _has_crossing(layout):
    def side(a, b, point):
        return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])

    for (_, _, one), (_, _, other) in itertools.combinations(layout, 2):
        if one.existing and other.existing:
            continue
        pairs = itertools.product(itertools.pairwise(one.places), itertools.pairwise(other.places))
        for (a, b), (c, d) in pairs:
            if side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0:
                return True
    return False
