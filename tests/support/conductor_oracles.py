"""Every plan and every sizing of a small request, by brute force and without the solvers' code."""

import itertools
import math
from dataclasses import dataclass

import networkx as nx
import numpy as np
import shapely

import feederforge as ff
from feederforge.v1 import network_pb2, site_pb2
from feederforge_services.network.grid import Grid
from feederforge_services.network.supply_tree import SupplyTree
from tests.support import sites
from tests.support.plans import JUNCTION, LOAD, SUBSTATION

SLACK = 1e-8


@dataclass(frozen=True)
class Option:
    """A line of one type with some circuits, and its figures for a km."""

    type: str
    circuits: int
    area: float
    max_a: float
    ohm: complex
    nf: float
    price: float


def options_of(request):
    return [
        Option(
            type=conductor.id,
            circuits=circuits,
            area=conductor.area_mm2 * circuits,
            max_a=conductor.max_a * circuits,
            ohm=complex(conductor.r_ohm_per_km, conductor.x_ohm_per_km) / circuits,
            nf=conductor.c_nf_per_km * circuits,
            price=conductor.cost_per_km * circuits,
        )
        for conductor in request.catalogue
        for circuits in range(1, (request.rules.max_circuits or 1) + 1)
    ]


class Year:
    """What the manual says of a request's economics. A case is a factor on load and on generation."""

    def __init__(self, economics, generates=False):
        years = range(1, economics.years + 1)
        worth = [(1 + economics.interest_per_year) ** -year for year in years]
        load = [(1 + economics.growth_per_year) ** year for year in years]
        coincidence = economics.coincidence or 1
        self.recovery = 1 / sum(worth)
        self.loss_price = economics.loss_hours * economics.price_per_kwh
        self.peak = coincidence * max(1, *load)
        typical = coincidence * math.sqrt(np.average(np.square(load), weights=worth))
        extremes = [coincidence, self.peak, coincidence * min(1, *load)]
        self.loads = [typical, *extremes]
        self.cases = [(factor, 1) for factor in self.loads]
        if economics.HasField("feed_in_load_factor") or generates:
            light = economics.feed_in_load_factor
            if not economics.HasField("feed_in_load_factor"):
                light = 0.25
            self.cases = [(factor, 0) for factor in [typical, *extremes]]
            self.cases += [(light * factor, 1) for factor in extremes]
        self.cases = list(dict.fromkeys(self.cases))


def keeps_rules(rules, new, line_above, peak_a):
    """Return whether the new lines, an Option by each line's name, keep the conductor rules."""
    if len({option.type for option in new.values()}) > (rules.max_types or math.inf):
        return False
    density = rules.current_density_a_per_mm2 or math.inf
    for line, option in new.items():
        if peak_a.get(line, 0) > density * option.area * (1 + SLACK):
            return False
        if rules.taper and option.area > new.get(line_above.get(line), option).area:
            return False
    return True


class SizeOracle:
    """`choices` has the new lines of every choice that keeps the rules, with `costs` and `violations`."""

    def __init__(self, suite, request):
        network = request.network
        year = Year(request.economics)
        options = options_of(request)
        km = {line.id: line.length_km for line in _lines_to_size(network)}
        line_above, peak_a = _feeding_lines_and_currents(network, year.peak)
        every_choice = (
            {line: option for line, option in zip(km, chosen, strict=True) if option}
            for chosen in itertools.product([None, *options], repeat=len(km))
        )
        self.choices = [
            new for new in every_choice if keeps_rules(request.rules, new, line_above, peak_a)
        ]

        names = {option: str(number) for number, option in enumerate(options)}
        catalogue = [
            ff.Conductor(
                id=name,
                r_ohm_per_km=option.ohm.real,
                x_ohm_per_km=option.ohm.imag,
                c_nf_per_km=option.nf,
                max_a=option.max_a,
            )
            for option, name in names.items()
        ]
        by_case = [
            suite.evaluate(
                ff.Network(scaled),
                conductors=[{line: names[new[line]] for line in new} for new in self.choices],
                catalogue=catalogue,
                profiles=request.profiles,
                limits=request.limits,
            )
            for scaled in _in_each_case(request, year)
        ]
        price = year.loss_price
        if request.HasField("profiles"):
            price = 8760 * request.economics.price_per_kwh
        investments = [sum(new[line].price * km[line] for line in new) for new in self.choices]
        self.costs = year.recovery * np.array(investments) + price * by_case[0].loss_kw
        self.violations = np.nan_to_num(sum(each.violation_pu for each in by_case), nan=np.inf)
        self.optimum = self.costs[self.violations == 0].min(initial=math.inf)

    def number_of(self, result):
        """Return which of the choices a result is. Raise ValueError if it breaks a rule."""
        answer = {
            line.id: (line.conductor, line.circuits) for line in result.lines if not line.existing
        }
        listed = [
            {line: (option.type, option.circuits) for line, option in new.items()}
            for new in self.choices
        ]
        return listed.index(answer)


def _in_each_case(request, year):
    """Yield the network with the powers of each load case. The first one gives the losses."""
    network = request.network
    feeds_in = any(each.p_kw for each in [*network.generators, *network.storages])
    as_stored = [(load, 1, 1) for load in dict.fromkeys(year.loads)]
    extremes = [(load, share, 1 - share) for load, share in Year(request.economics, True).cases]
    if request.HasField("profiles"):
        cases = as_stored
    elif request.economics.HasField("feed_in_load_factor"):
        cases = extremes
    else:
        cases = [as_stored[0], *extremes] if feeds_in else as_stored
    for load, feed_in, charging in cases:
        scaled = network_pb2.Network()
        scaled.CopyFrom(network)
        factors = [(each, load) for each in scaled.loads]
        factors += [(each, feed_in) for each in scaled.generators]
        factors += [(each, charging if each.p_kw > 0 else feed_in) for each in scaled.storages]
        for element, factor in factors:
            element.p_kw *= factor
            element.q_kvar *= factor
        yield scaled


def _lines_to_size(network):
    """Return the closed lines with a length, in a network whose closed lines are all fed."""
    opened = {switch.branch for switch in network.switches if switch.open}
    return [line for line in network.lines if line.length_km and line.id not in opened]


def _feeding_lines_and_currents(network, peak):
    """Return the branch that feeds each branch, and each one's peak current at 10 kV.

    In a mesh the rules follow one shortest way to a source, and SupplyTree says which.
    """
    grid = Grid.of(network)
    tree = SupplyTree.of(grid, grid.switches.open)
    branches = grid.edges.branches.ids
    line_above = {}
    kva = dict.fromkeys(branches, 0)
    for number in tree.order.tolist():
        edges = tree.edge[tree.way_to_source(number)[:-1]]
        way = [branches[edge] for edge in edges if edge < len(branches)]  # without the couplers
        line_above.update(itertools.pairwise(way))
        for load in network.loads:
            for branch in way if load.bus == network.buses[number].id else ():
                kva[branch] += complex(load.p_kw, load.q_kvar)
    return line_above, {id_: abs(kva[id_]) * peak / 10 / math.sqrt(3) for id_ in branches}


class PlanOracle:
    """`optimum` is the least annual cost of a plan within limits, without N-1."""

    def __init__(self, request):
        self._request = request
        self._year = Year(request.economics, any(p.generation_kw for p in request.site.points))
        self._options = options_of(request)
        self._site = _with_every_route_listed(request.site)
        self._points = {point.id: point for point in self._site.points}
        self.optimum = math.inf
        for forest in sorted(sites.forests(self._site), key=self._least_investment):
            if self._least_investment(forest) >= self.optimum:
                break
            self.optimum = min(self.optimum, self._least_cost(forest))

    def cost_of(self, result):
        """Return a plan's annual cost, after asserting that it keeps every rule and limit."""
        request = self._request
        option_of = {(option.type, option.circuits): option for option in self._options}
        options = {line.id: option_of[line.conductor, line.circuits] for line in result.lines}
        routes = {line.id: self._route_of(line, result) for line in result.lines}
        closed = [line for line in result.lines if not line.normally_open]
        forest, line_to = self._forest_of(closed, routes)
        assert self._within_site_limits(forest, routes.values())

        new = {line.id: options[line.id] for line in result.lines if not line.existing}
        above = {line_to[id_]: line_to.get(parent) for id_, (parent, _) in forest.items()}
        peak_a = {line_to[id_]: amperes for id_, amperes in self._peak_a(forest).items()}
        assert keeps_rules(request.rules, new, above, peak_a)
        loss_kw, within = self._flows(
            forest, [[options[line_to[id_]] for id_ in forest]], [request.limits]
        )
        assert within[0]

        for lost in closed if request.n_minus_1 else ():
            rest = [line for line in closed if line is not lost]
            backing = [outage.close for outage in result.contingencies if outage.line == lost.id]
            rest += [line for line in result.lines if line.id in backing]
            forest, line_to = self._forest_of(rest, routes)
            chosen = [[options[line_to[id_]] for id_ in forest]]
            assert self._flows(forest, chosen, [request.limits, request.emergency_limits])[1][0]
        investment = sum(self._investment(routes[id_], option) for id_, option in new.items())
        return investment + self._year.loss_price * loss_kw[0]

    def _route_of(self, line, result):
        """Return the allowed route that a line of a result takes."""
        name = {point.id: point.id for point in self._request.site.points}
        for added in result.added_junctions:
            name[added.id] = min(
                self._points, key=lambda id_: _metres_between(self._points[id_], added)
            )
        return next(
            route
            for route in self._site.routes
            if {route.from_id, route.to_id} == {name[line.from_id], name[line.to_id]}
            and math.isclose(route.length_m, line.length_m, abs_tol=0.01)
            and route.cost_factor == line.cost_factor
            and (not line.existing or (route.existing and route.conductor == line.conductor))
        )

    def _forest_of(self, lines, routes):
        """Return the forest of these lines, which must feed every load, and the line to each point."""
        graph = nx.MultiGraph()
        graph.add_edges_from(("", p.id) for p in self._site.points if p.kind == SUBSTATION)
        for line in lines:
            graph.add_edge(routes[line.id].from_id, routes[line.id].to_id, key=line.id)
        assert nx.is_forest(graph)
        forest = {}
        line_to = {}
        for parent, id_ in nx.bfs_edges(graph, ""):
            if parent:
                (line_to[id_],) = graph[parent][id_]
                forest[id_] = (parent, routes[line_to[id_]])
        assert all(point.id in forest for point in self._site.points if point.kind == LOAD)
        return forest, line_to

    def _investment(self, route, option):
        return self._year.recovery * option.price * route.length_m / 1000 * route.cost_factor

    def _least_investment(self, forest):
        cheapest = min(self._options, key=lambda option: option.price)
        routes = [route for _, route in forest.values() if not route.existing]
        return sum(self._investment(route, cheapest) for route in routes)

    def _peak_a(self, forest):
        kva = sites.beyond(self._site, forest)
        return {id_: kva[id_] * self._year.peak / 10 / math.sqrt(3) for id_ in forest}

    def _within_site_limits(self, forest, routes):
        kva = sites.beyond(self._site, forest)
        ends = [id_ for route in routes for id_ in (route.from_id, route.to_id)]
        for point in self._site.points:
            if point.HasField("max_lines") and ends.count(point.id) > point.max_lines:
                return False
            if (
                point.HasField("capacity_kva")
                and kva[point.id] * self._year.peak > point.capacity_kva
            ):
                return False
        return True

    def _least_cost(self, forest):
        routes = {id_: route for id_, (_, route) in forest.items()}
        if not self._within_site_limits(forest, routes.values()):
            return math.inf
        above = {id_: parent for id_, (parent, _) in forest.items()}
        peak_a = self._peak_a(forest)
        choices = []
        investments = []
        for chosen in itertools.product(self._options, repeat=len(forest)):
            new = {
                id_: option
                for (id_, route), option in zip(routes.items(), chosen, strict=True)
                if not route.existing or (route.conductor, 1) != (option.type, option.circuits)
            }
            if keeps_rules(self._request.rules, new, above, peak_a):
                choices.append(chosen)
                investments.append(sum(self._investment(routes[id_], new[id_]) for id_ in new))
        if not choices:
            return math.inf
        loss_kw, within = self._flows(forest, choices, [self._request.limits])
        return (investments + self._year.loss_price * loss_kw)[within].min(initial=math.inf)

    def _flows(self, forest, choices, limits):
        """Return each choice's loss in kW, and whether it keeps the limits. Later limits override.

        Arrays are by case, choice and point, per unit of 1 MVA and 10 kV.
        """
        ids = list(forest)
        km = np.array([route.length_m / 1000 for _, route in forest.values()])
        z = np.array([[option.ohm for option in chosen] for chosen in choices]) * km / 100
        nf = np.array([[option.nf for option in chosen] for chosen in choices]) * km
        max_a = np.array([[option.max_a for option in chosen] for chosen in choices])
        half_y = 0.5j * math.tau * 50e-9 * nf * 100
        on_way = np.array([[line in sites.way(forest, id_) for line in ids] for id_ in ids], float)
        is_parent = np.array([[forest[id_][0] == other for other in ids] for id_ in ids], float)
        y = half_y + half_y @ is_parent

        power_factor = self._request.economics.power_factor or 0.9
        mva = np.array([self._points[id_].kva for id_ in ids]) / 1000
        mw = np.array([self._points[id_].generation_kw for id_ in ids]) / 1000
        load = mva * complex(power_factor, math.sqrt(1 - power_factor**2))
        drawn = np.array([load * factor - mw * share for factor, share in self._year.cases])
        voltage = np.ones((len(drawn), *z.shape), complex)
        for _ in range(40):
            current = ((drawn[:, None] / voltage).conj() + y * voltage) @ on_way
            change = 1 - (z * current) @ on_way.T - voltage
            voltage += change
            if abs(change).max() < 1e-11:
                break

        upper_voltage = 1 + (voltage - 1) @ is_parent.T
        at_ends = np.maximum(abs(current + half_y * upper_voltage), abs(current - half_y * voltage))
        loading_percent = 100 * at_ends * 100 / math.sqrt(3) / max_a
        merged = ff.Limits(min_voltage_pu=0.9, max_voltage_pu=1.1, max_loading_percent=100)
        for given in limits:
            merged.MergeFrom(given)
        within = (
            (abs(change) < 1e-9)
            & (abs(voltage) >= merged.min_voltage_pu - SLACK)
            & (abs(voltage) <= merged.max_voltage_pu + SLACK)
            & (loading_percent <= merged.max_loading_percent + SLACK)
        )
        return 1000 * (z.real * abs(current[0]) ** 2).sum(axis=1), within.all(axis=(0, 2))


def _metres_between(first, second):
    return math.dist((first.x, first.y), (second.x, second.y))


def _with_every_route_listed(site):
    """Return a site without areas, whose routes are all that are allowed, with lengths and factors."""
    listed = site_pb2.Site(points=site.points)
    corners = [corner for area in site.forbidden_areas for corner in area.rings[0].corners]
    lake = shapely.Polygon([(corner.x, corner.y) for corner in corners]).buffer(-1e-3)
    routes = list(site.routes)
    if site.also_straight or not routes:
        for number, corner in enumerate(corners):
            listed.points.add(id=f"shore{number}", kind=JUNCTION, x=corner.x, y=corner.y)
        pairs = itertools.combinations(listed.points, 2)
        routes += [site_pb2.Route(from_id=first.id, to_id=second.id) for first, second in pairs]
    place = {point.id: (point.x, point.y) for point in listed.points}
    for route in routes:
        way = shapely.LineString([place[route.from_id], place[route.to_id]])
        if route.existing or not way.intersects(lake):
            listed.routes.add(length_m=way.length, cost_factor=1).MergeFrom(route)
    return listed
