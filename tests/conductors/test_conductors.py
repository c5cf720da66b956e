"""Plans and sizings against brute force, pandapower and the Yangling case."""

import itertools
import math

import numpy as np
import pandapower as pp
import pytest
from feederforge_services.conductors.methods import genetic

import feederforge as ff
from tests.support import networks, sites
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.pandapower_nets import pandapower_loss
from tests.support.plans import economics
from tests.support.sites import CABLES, random_site, site_of

CATALOGUE = ff.Catalogue(CABLES)
RECOVERY = 0.05 * 1.05**20 / (1.05**20 - 1)
LOSS_PRICE = 0.15 * 2000


def exported(suite, result):
    return pp.from_json_string(suite.export(ff.Network(result.network)).files[0].content.decode())


@pytest.fixture(scope="module")
def yangling(suite):
    def plan(loss_hours=2000, **options):
        own = economics(years=15, interest_per_year=0.07, price_per_kwh=0.55, loss_hours=loss_hours)
        folder = networks.EXAMPLES / "yangling"
        return suite.plan(suite.load_site(folder), suite.load_catalogue(folder), own, **options)

    return plan


@pytest.mark.parametrize(
    ("hours", "vmin", "cost"), [(2000, 0.9, 661_368), (5000, 0.9, 945_199), (2000, 0.98, 707_158)]
)
def test_yangling_reaches_its_reference_cost_close_to_its_bound(suite, yangling, hours, vmin, cost):
    result = yangling(hours, limits=ff.Limits(min_voltage_pu=vmin))
    assert result.annual_cost < cost + 1 and result.summary.lower_bound > 0.97 * cost
    assert result.annual_loss_cost == pytest.approx(
        pandapower_loss(exported(suite, result)) * hours * 0.55, rel=1e-4
    )
    assert sum(own.cost for own in result.materials) == pytest.approx(result.investment)
    assert ("voltage" in {own.code for own in result.binding_limits}) == (vmin == 0.98)


@pytest.mark.parametrize("method", ["annealing-ga", "ga"])
def test_the_genetic_methods_send_whole_generations_and_come_close(yangling, method):
    result = yangling(method=method, iterations=300)
    assert (result.summary.status, result.summary.evaluations) == (FEASIBLE, 600 * 300)
    assert 661_367 < result.annual_cost < 1.08 * 661_368


def test_selection_and_rates_follow_the_paper():
    assert genetic.selection(np.array([1.0, 4, 4, 4, 4]), 0.6) == pytest.approx(
        np.array([1, 4, 4, 4, 4]) / 17
    )
    assert genetic.selection(np.array([1.0, 2, 9]), 0.6) == pytest.approx([1 / 6, 2 / 6, 3 / 6])
    fitness = np.array([0.0, 0, 3, 5])  # the mean is 2
    assert genetic.adapted(fitness, fitness, (0.5, 0.95)) == pytest.approx([0.95, 0.95, 0.8, 0.5])


@pytest.mark.parametrize("seed", range(10))
def test_a_plan_equals_brute_force(suite, seed):
    site = random_site(
        np.random.default_rng(seed), 4 - seed % 2, 1 + (seed % 3 == 0), seed % 2, size=6000, kva=400
    )
    vmin, cables, costs = (0.9, 0.975)[seed % 4 > 1], CABLES[:3], []
    for forest in sites.forests(site):
        for chosen in itertools.product(cables, repeat=len(forest)):
            investment = RECOVERY * sum(
                c.cost_per_km * r.length_m / 1e3
                for c, (_, r) in zip(chosen, forest.values(), strict=True)
            )
            if investment < min(costs, default=math.inf):
                loss, voltage, loading = sites.power_flow(
                    site, forest, dict(zip(forest, chosen, strict=True))
                )
                if (
                    voltage >= vmin
                    and loading <= 100
                    and investment + LOSS_PRICE * loss < min(costs, default=math.inf)
                ):
                    costs = [investment + LOSS_PRICE * loss]
    result = suite.plan(
        ff.Site(site), ff.Catalogue(cables), economics(), limits=ff.Limits(min_voltage_pu=vmin)
    )
    assert result.annual_cost == pytest.approx(costs[0], rel=1e-6)
    assert result.summary.lower_bound <= costs[0]


def old_feeder(seed):
    network = networks.random_feeder(seed, buses=6, ties=1, generation=seed % 4 == 3)
    for line in network.lines:
        line.r_ohm, line.x_ohm, line.max_a = 1.1 * line.length_km, 0.35 * line.length_km, 130
        line.b_us = 60 * line.length_km * (seed % 2)
    for load in network.loads:
        load.p_kw, load.q_kvar = 2.2 * load.p_kw, 2.2 * load.q_kvar
    return ff.Network(network)


@pytest.mark.parametrize("seed", range(24))
def test_sizing_equals_brute_force(suite, seed):
    network, limits = old_feeder(seed), ff.Limits(min_voltage_pu=(0.9, 0.965, 0.98)[seed % 3])
    rules = ff.ConductorRules(taper=seed % 5 == 1, max_types=1 if seed % 5 == 2 else None)
    lines = network.message.lines[:5]  # line i feeds bus i + 1 from a lower one
    above = {own.id: f"l{min(int(own.from_bus[1:]), int(own.to_bus[1:])) - 1}" for own in lines}
    choices = [
        {line.id: cable for line, cable in zip(lines, chosen, strict=True) if cable}
        for chosen in itertools.product([None, *CABLES], repeat=5)
    ]
    choices = [
        own
        for own in choices
        if len({cable.id for cable in own.values()}) <= (rules.max_types or 9)
        and not (
            rules.taper and any(c.area_mm2 > own.get(above[i], c).area_mm2 for i, c in own.items())
        )
    ]
    catalogue = [
        ff.Conductor(
            id=c.id, r_ohm_per_km=c.r_ohm_per_km, x_ohm_per_km=c.x_ohm_per_km, max_a=c.max_a
        )
        for c in CABLES
    ]
    batch = suite.evaluate(
        network,
        conductors=[{i: c.id for i, c in own.items()} for own in choices],
        catalogue=catalogue,
        limits=limits,
    )
    costs = LOSS_PRICE * batch.loss_kw + [
        RECOVERY
        * sum(own[line.id].cost_per_km * line.length_km for line in lines if line.id in own)
        for own in choices
    ]
    result = suite.size(network, CATALOGUE, economics(), limits=limits, rules=rules)
    if not batch.feasible.any():
        assert result.summary.status == INFEASIBLE and "limits_broken" in codes(result)
        return
    assert result.summary.status == OPTIMAL
    assert result.annual_cost == pytest.approx(costs[batch.feasible].min(), rel=1e-6)


def test_sizing_a_real_network_changes_only_its_lines_and_keeps_its_bound(
    suite, oberrhein, tmp_path
):
    import pandapower.networks

    (tmp_path / "conductors.csv").write_text(
        "conductor,cost_per_km\nNA2XS2Y 1x185 RM/25 12/20 kV,6000\nNA2XS2Y 1x240 RM/25 12/20 kV,8000\n"
    )
    result = suite.size(oberrhein, suite.load_catalogue(tmp_path), economics(nominal_kv=20))
    net, original = exported(suite, result), pandapower.networks.mv_oberrhein()
    assert (
        0.8 * result.annual_cost
        < result.summary.lower_bound
        <= result.annual_cost
        < result.initial_annual_cost
    )
    assert pandapower_loss(net) == pytest.approx(result.loss_kw, rel=1e-4)
    assert pandapower_loss(ff.apply(result, original)) == pytest.approx(result.loss_kw, rel=1e-4)
    assert (
        (net.line.std_type != original.line.std_type).sum()
        == sum(own.lines for own in result.materials)
        > 0
    )
    assert net.load.name.equals(original.load.name)


def test_the_genetic_method_sizes_too(suite):
    best = suite.size(old_feeder(0), CATALOGUE, economics())
    bred = suite.size(old_feeder(0), CATALOGUE, economics(), method="annealing-ga", iterations=20)
    assert bred.annual_cost == pytest.approx(best.annual_cost)


@pytest.mark.parametrize(("seed", "junctions", "routes"), [(0, 0, 0), (1, 0, 0), (2, 3, 0.35)])
def test_after_the_loss_of_any_line_pandapower_finds_every_load_fed_within_limits(
    suite, seed, junctions, routes
):
    site = ff.Site(
        random_site(np.random.default_rng(seed), 9, 1 + seed % 2, junctions, routes, kva=300)
    )
    limits, emergency = (
        ff.Limits(min_voltage_pu=0.97),
        ff.Limits(min_voltage_pu=0.95, max_loading_percent=110),
    )
    result = suite.plan(
        site, CATALOGUE, economics(), limits=limits, n_minus_1=True, emergency_limits=emergency
    )
    assert result.summary.status == FEASIBLE
    net, backing = exported(suite, result), {own.line: own.close for own in result.contingencies}
    stored = net.switch.closed.copy()
    for name in net.line.name:
        net.line["in_service"] = net.line.name != name
        net.switch["closed"] = stored | (net.switch.name == backing.get(name))
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[net.load.bus].min(skipna=False) >= 0.95
        assert net.res_line.loading_percent.max() <= 110
    network = ff.Network(result.network)
    assert suite.reconfigure(network).best.within_limits and suite.reliability(network).saidi > 0


def test_n_minus_1_closes_a_chain_into_one_ring(suite):
    site = site_of(
        (0, 0, 0), (1000, 0, 50), (2000, 0, 50), (2000, 1000, 50), (1000, 1000, 50), (0, 1000, 50)
    )
    result = suite.plan(site, CATALOGUE, economics(), n_minus_1=True)
    assert sum(line.length_m for line in result.lines) == 6000
    assert [line.normally_open for line in result.lines] == [False] * 5 + [True]


def test_a_lone_load_is_backed_on_its_own_route_with_a_warning(suite):
    result = suite.plan(site_of((0, 0, 0), (900, 0, 50)), CATALOGUE, economics(), n_minus_1=True)
    assert (result.summary.status, len(result.lines)) == (FEASIBLE, 2) and "shared_route" in codes(
        result
    )


def test_a_load_that_no_conductor_carries_is_named_and_parallel_circuits_carry_it(suite):
    site = site_of((0, 0, 0), (900, 0, 12_000))
    result = suite.plan(site, CATALOGUE, economics())
    assert result.summary.status == INFEASIBLE and "no_conductor" in codes(result)
    result = suite.plan(site, CATALOGUE, economics(), rules=ff.ConductorRules(max_circuits=2))
    assert (result.lines[0].conductor, result.lines[0].circuits) == ("c300", 2)
    assert result.investment == pytest.approx(2 * 0.9 * 95_000) and not result.check.violations


def test_a_voltage_limit_that_cannot_be_met_is_named(suite):
    result = suite.plan(
        site_of((0, 0, 0), (9000, 0, 2000)),
        CATALOGUE,
        economics(),
        limits=ff.Limits(min_voltage_pu=0.99),
    )
    assert result.summary.status == INFEASIBLE and "voltage_limit" in codes(result)


def test_without_interest_the_investment_is_spread_evenly(suite):
    result = suite.plan(
        site_of((0, 0, 0), (1000, 0, 10)), CATALOGUE, economics(interest_per_year=0)
    )
    assert result.annual_investment == pytest.approx(20_000 / 20)


@pytest.mark.parametrize(
    ("changes", "generation_kw", "density", "conductor"),
    [
        ({}, 0, None, "c25"),  # 1500 kVA is 87 A
        ({"growth_per_year": 0.02}, 0, None, "c70"),  # 129 A in the last year
        ({"growth_per_year": 0.02, "coincidence": 0.8}, 0, None, "c25"),
        ({}, 4500, None, "c150"),  # 240 A flow back
        ({}, 0, 1.0, "c150"),
    ],
)
def test_growth_coincidence_feed_in_and_density_decide_the_size(
    suite, changes, generation_kw, density, conductor
):
    site = site_of((0, 0, 0), (500, 0, 1500))
    site.message.points[1].generation_kw = generation_kw
    rules = ff.ConductorRules(current_density_a_per_mm2=density)
    result = suite.plan(site, CATALOGUE, economics(loss_hours=1, **changes), rules=rules)
    assert result.lines[0].conductor == conductor and not result.check.violations


def test_with_growth_the_loss_cost_is_the_annuity_of_each_years(suite):
    site = site_of((0, 0, 0), (100, 0, 100))
    flat, growing = (
        suite.plan(site, CATALOGUE, economics(growth_per_year=rate)) for rate in (0, 0.03)
    )
    present = sum(flat.annual_loss_cost * 1.03 ** (2 * year) / 1.05**year for year in range(1, 21))
    assert growing.annual_loss_cost == pytest.approx(RECOVERY * present, rel=1e-3)


def test_a_plan_keeps_capacities_types_and_taper(suite):
    site = random_site(np.random.default_rng(4), 25, 2, size=5000)
    site.points[0].capacity_kva = 2000
    result = suite.plan(
        ff.Site(site), CATALOGUE, economics(), rules=ff.ConductorRules(max_types=2, taper=True)
    )
    area = {line.to_id: int(line.conductor[1:]) for line in result.lines}
    assert result.summary.status == FEASIBLE and len(result.materials) == 2
    assert all(area[line.to_id] <= area.get(line.from_id, 999) for line in result.lines)
    assert sum(line.load_kva for line in result.lines if line.from_id == "p0") <= 2000


def test_an_existing_line_is_kept_for_free_if_it_will_do(suite):
    site = site_of((0, 0, 0), (1000, 0, 500), routes=[(0, 1)])
    site.message.routes[0].existing, site.message.routes[0].conductor = True, "c70"
    (line,) = suite.plan(site, CATALOGUE, economics()).lines
    assert (line.conductor, line.existing, line.cost) == ("c70", True, 0)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("conductor,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km,cost_per_km\n", "catalogue is empty"),
        ("conductor,cost_per_km\nNAYY 4x50,1\n", 'row 2: .* Is it "NAYY 4x50 SE"'),
        (
            "conductor,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km,cost_per_km\nA,1,,1,1,1\n",
            "row 2: max_a is empty",
        ),
    ],
)
def test_a_bad_catalogue_is_refused(suite, tmp_path, table, complaint):
    (tmp_path / "conductors.csv").write_text(table)
    with pytest.raises(ff.InputError, match=complaint):
        suite.load_catalogue(tmp_path)


def test_sizing_needs_lengths(suite, feeder33):
    with pytest.raises(ff.InputError, match="length_km"):
        suite.size(feeder33, CATALOGUE, economics())
