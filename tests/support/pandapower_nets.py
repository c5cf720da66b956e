"""Networks built in pandapower, and pandapower's own results for them."""

import numpy as np
import pandapower as pp
import pytest

BRANCH_RESULTS = ("res_line", "res_trafo", "res_trafo3w")


def pandapower_loss(net):
    """Run pandapower's power flow on a net, and return its loss in kW."""
    pp.runpp(net, numba=False, max_iteration=50)
    return sum(net[table].pl_mw.sum() for table in BRANCH_RESULTS) * 1e3


def exported(suite, network, **options):
    """Return a network as pandapower reads it from our export."""
    return pp.from_json_string(suite.export(network, **options).files[0].content.decode())


def assert_agrees(flow, net):
    """Assert that a flow equals pandapower's, to the accuracy that the docs promise."""
    assert flow.loss_kw == pytest.approx(pandapower_loss(net), rel=1e-4, abs=1e-6)
    fed = net.res_bus.dropna(subset="vm_pu")
    assert {bus.id: bus.voltage_pu for bus in flow.buses} == pytest.approx(
        {f"bus:{index}": voltage for index, voltage in fed.vm_pu.items()}, abs=1e-6
    )
    turn = np.array([bus.angle_degree - fed.va_degree[int(bus.id[4:])] for bus in flow.buses])
    assert abs((turn + 180) % 360 - 180).max() < 1e-3
    loading = np.concatenate([net[table].loading_percent for table in BRANCH_RESULTS])
    assert flow.max_loading_percent == pytest.approx(np.nanmax(loading), rel=1e-4)


def line(net, a, b, km=1.0, **more):
    """Add an ordinary cable, and return its index."""
    data = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.2, "c_nf_per_km": 250, "max_i_ka": 0.3} | more
    return pp.create_line_from_parameters(net, a, b, km, **data)


def transformer(net, hv, lv, **more):
    """Add an ordinary 110/20 kV transformer, and return its index."""
    data = {"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20.5, "vk_percent": 12, "vkr_percent": 0.4}
    data |= {"pfe_kw": 14, "i0_percent": 0.2, "shift_degree": 150}
    return pp.create_transformer_from_parameters(net, hv, lv, **data | more)


def small_net(indices=(0, 1, 2, 3)):
    """Return a 20 kV ring with a switch on each line, open at the last."""
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20, index=index) for index in indices]
    pp.create_ext_grid(net, buses[0])
    for number, bus in enumerate(buses):
        index = line(net, bus, buses[(number + 1) % len(buses)], km=2 + number % 2)
        pp.create_switch(net, bus, index, "l", closed=bus != buses[-1])
        if number:
            pp.create_load(net, bus, 0.5 * number, 0.2)
    return net


def random_net(seed):
    """Return a pandapower network with every kind of element that the sweep models."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(f_hz=60 if seed % 2 else 50, sn_mva=1 + seed % 3)
    buses = []
    for parallel in (1, 2):
        hv, *busbars = _add_substation(net, parallel, rng)
        buses += busbars
    net.trafo.fillna(
        {"leakage_reactance_ratio_hv": 0.5, "leakage_resistance_ratio_hv": 0.5}, inplace=True
    )
    buses.append(_add_three_winding_transformer(net, hv, rng, tap_at_star_point=seed % 2))

    for _ in range(14):
        bus = _add_bus(net, buses, rng)
        buses.append(bus)
        usage = {"scaling": rng.uniform(0.5, 1.2), "in_service": rng.random() < 0.9}
        _add_load(net, bus, usage, rng, depends_on_voltage=seed % 3 == 0)
        _add_other_element(net, bus, usage, rng)
    for _ in range(5):
        ends = rng.choice(buses, 2, replace=False)
        _add_switched_line(net, *ends, rng, closed=seed % 2 == 1 and rng.random() < 0.4)
    return net


def _random_tap(rng):
    kind = rng.choice(["Ratio", "Symmetrical", "Ideal"])
    return {
        "tap_side": str(rng.choice(["hv", "lv"])),
        "tap_neutral": 1,
        "tap_min": -9,
        "tap_max": 9,
        "tap_pos": int(rng.integers(-2, 4)),
        "tap_changer_type": str(kind),
        "tap_step_percent": np.nan if kind == "Ideal" else 1.25,
        "tap_step_degree": {"Ratio": 0, "Symmetrical": 30, "Ideal": 0.4}[kind],
    }


def _add_substation(net, parallel, rng):
    """Add a source and two coupled busbars, each with a transformer. Return the three buses."""
    hv = pp.create_bus(net, 110)
    busbar = pp.create_bus(net, 20)
    spare_busbar = pp.create_bus(net, 20)
    pp.create_ext_grid(net, hv, vm_pu=rng.uniform(0.99, 1.03), va_degree=rng.uniform(-1, 1))
    transformer(net, hv, busbar, parallel=parallel, df=0.9, **_random_tap(rng))
    spare = transformer(
        net,
        hv,
        spare_busbar,
        sn_mva=16,
        leakage_reactance_ratio_hv=0.3,
        leakage_resistance_ratio_hv=0.6,
        **_random_tap(rng),
    )
    pp.create_switch(net, spare_busbar, spare, "t", closed=rng.random() < 0.5)
    pp.create_switch(net, busbar, spare_busbar, "b", z_ohm=rng.choice([0, 0.05]))
    return hv, busbar, spare_busbar


def _add_three_winding_transformer(net, hv, rng, tap_at_star_point):
    """Add one with a load on its 10 kV side, and return its 20 kV bus."""
    mv = pp.create_bus(net, 20)
    lv = pp.create_bus(net, 10)
    pp.create_transformer3w_from_parameters(
        net,
        hv,
        mv,
        lv,
        vn_hv_kv=110,
        vn_mv_kv=20,
        vn_lv_kv=10.5,
        sn_hv_mva=40,
        sn_mv_mva=25,
        sn_lv_mva=15,
        vk_hv_percent=10.1,
        vk_mv_percent=9.8,
        vk_lv_percent=11.3,
        vkr_hv_percent=0.27,
        vkr_mv_percent=0.3,
        vkr_lv_percent=0.35,
        pfe_kw=20,
        i0_percent=0.3,
        shift_mv_degree=150,
        shift_lv_degree=30,
        tap_at_star_point=tap_at_star_point,
        tap_side=str(rng.choice(["hv", "mv", "lv"])),
        tap_neutral=0,
        tap_min=-5,
        tap_max=5,
        tap_pos=2,
        tap_step_percent=1.0,
        tap_step_degree=0,
        tap_changer_type="Ratio",
    )
    pp.create_load(net, lv, p_mw=2, q_mvar=0.5)
    return mv


def _add_switched_line(net, a, b, rng, closed):
    """Add a line with a switch at each end. If it is not closed, one or both are open."""
    index = line(
        net,
        a,
        b,
        km=rng.uniform(0.3, 2),
        g_us_per_km=rng.uniform(0, 2),
        parallel=int(rng.integers(1, 3)),
        df=rng.uniform(0.7, 1),
        in_service=rng.random() < 0.97,
    )
    first, second = rng.permutation([a, b])
    pp.create_switch(net, first, index, "l", closed=closed)
    pp.create_switch(net, second, index, "l", closed=closed or rng.random() < 0.7)


def _add_bus(net, parents, rng):
    """Add a bus that one of these feeds through a line or an impedance, and return it."""
    bus = pp.create_bus(net, 20, in_service=rng.random() < 0.97)
    parent = int(rng.choice(parents))
    if rng.random() < 0.1:
        shunts = {"gf_pu": 1e-4, "bf_pu": 0.002, "gt_pu": 0, "bt_pu": 0.001}
        pp.create_impedance(net, parent, bus, rft_pu=0.02, xft_pu=0.05, sn_mva=10, **shunts)
    else:
        _add_switched_line(net, *rng.permutation([parent, bus]), rng, closed=True)
    return bus


def _add_load(net, bus, usage, rng, depends_on_voltage):
    percents = rng.uniform(0, 50, 4) * depends_on_voltage
    names = [f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q")]
    shares = dict(zip(names, percents, strict=True))
    pp.create_load(
        net, bus, p_mw=rng.uniform(0, 1), q_mvar=rng.uniform(-0.1, 0.4), **shares, **usage
    )


def _add_other_element(net, bus, usage, rng):
    """Add one of the eight kinds of element that draw or feed power at a bus."""
    per_phase = {"p_a_mw": 0.1, "p_b_mw": 0.05, "q_a_mvar": 0.02, "q_c_mvar": 0.01}
    match rng.integers(8):
        case 0:
            pp.create_load(net, bus, p_mw=0.2, q_mvar=0.1, **usage)
        case 1:
            pp.create_sgen(net, bus, p_mw=1.5, q_mvar=-0.2, **usage)
        case 2:
            p_mw = rng.uniform(-0.5, 0.5)
            pp.create_storage(net, bus, p_mw, max_e_mwh=1, q_mvar=0.1, **usage)
        case 3:
            pp.create_shunt(net, bus, q_mvar=-0.2, p_mw=0.002, vn_kv=21, step=2, max_step=3)
        case 4:
            pp.create_ward(net, bus, ps_mw=0.1, qs_mvar=0.05, pz_mw=0.08, qz_mvar=-0.03)
        case 5:
            running = {"cos_phi": 0.85, "efficiency_percent": 92, "loading_percent": 80}
            pp.create_motor(net, bus, pn_mech_mw=0.2, **running, **usage)
        case 6:
            pp.create_asymmetric_load(net, bus, **per_phase, **usage)
        case 7:
            pp.create_asymmetric_sgen(net, bus, **per_phase, **usage)
