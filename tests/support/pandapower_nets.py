"""Networks built in pandapower, and pandapower's own results for them."""

import numpy as np
import pandapower as pp
import pytest


def pandapower_loss(net):
    pp.runpp(net, numba=False, max_iteration=50)
    return sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w")) * 1e3


def assert_agrees(flow, net):
    """A RunFlowResponse against pandapower's own run, to the accuracy that the docs promise."""
    assert flow.loss_kw == pytest.approx(pandapower_loss(net), rel=1e-4, abs=1e-6)
    fed = net.res_bus.dropna(subset="vm_pu")
    assert {bus.id: bus.voltage_pu for bus in flow.buses} == pytest.approx(
        {f"bus:{index}": voltage for index, voltage in fed.vm_pu.items()}, abs=1e-6
    )
    turn = np.array([bus.angle_degree - fed.va_degree[int(bus.id[4:])] for bus in flow.buses])
    assert abs((turn + 180) % 360 - 180).max() < 1e-3
    loading = np.concatenate(
        [net[f"res_{t}"].loading_percent for t in ("line", "trafo", "trafo3w")]
    )
    assert flow.max_loading_percent == pytest.approx(np.nanmax(loading), rel=1e-4)


def line(net, a, b, km=1.0, **more):
    data = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.2, "c_nf_per_km": 250, "max_i_ka": 0.3} | more
    return pp.create_line_from_parameters(net, a, b, km, **data)


def transformer(net, hv, lv, **more):
    data = {"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20.5, "vk_percent": 12, "vkr_percent": 0.4}
    data |= {"pfe_kw": 14, "i0_percent": 0.2, "shift_degree": 150}
    return pp.create_transformer_from_parameters(net, hv, lv, **data | more)


def small_net(indices=(0, 1, 2, 3)):
    """A 20 kV ring with a switch on each line, open at the last."""
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20, index=index) for index in indices]
    pp.create_ext_grid(net, buses[0])
    for number, bus in enumerate(buses):
        own = line(net, bus, buses[(number + 1) % len(buses)], km=2 + number % 2)
        pp.create_switch(net, bus, own, "l", closed=bus != buses[-1])
        if number:
            pp.create_load(net, bus, 0.5 * number, 0.2)
    return net


def random_net(seed):
    """A pandapower network with every kind of element that the sweep models."""
    rng, net = (
        np.random.default_rng(seed),
        pp.create_empty_network(f_hz=60 if seed % 2 else 50, sn_mva=1 + seed % 3),
    )

    def tap():
        kind = rng.choice(["Ratio", "Symmetrical", "Ideal"])
        return {
            "tap_side": str(rng.choice(["hv", "lv"])), "tap_neutral": 1, "tap_min": -9, "tap_max": 9,
            "tap_pos": int(rng.integers(-2, 4)), "tap_changer_type": str(kind),
            "tap_step_percent": np.nan if kind == "Ideal" else 1.25,
            "tap_step_degree": {"Ratio": 0, "Symmetrical": 30, "Ideal": 0.4}[kind],
        }  # fmt: skip

    feeders = []
    for station in range(2):
        hv, busbar, other = pp.create_bus(net, 110), pp.create_bus(net, 20), pp.create_bus(net, 20)
        pp.create_ext_grid(net, hv, rng.uniform(0.99, 1.03), rng.uniform(-1, 1))
        transformer(net, hv, busbar, parallel=1 + station, df=0.9, **tap())
        spare = transformer(
            net,
            hv,
            other,
            sn_mva=16,
            leakage_reactance_ratio_hv=0.3,
            leakage_resistance_ratio_hv=0.6,
            **tap(),
        )
        pp.create_switch(net, other, spare, "t", closed=rng.random() < 0.5)
        pp.create_switch(net, busbar, other, "b", z_ohm=rng.choice([0, 0.05]))
        feeders += [busbar, other]
    net.trafo.fillna(
        {"leakage_reactance_ratio_hv": 0.5, "leakage_resistance_ratio_hv": 0.5}, inplace=True
    )
    third, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w_from_parameters(
        net, hv, third, low, 110, 20, 10.5, 40, 25, 15, 10.1, 9.8, 11.3, 0.27, 0.3, 0.35, 20, 0.3,
        shift_mv_degree=150, shift_lv_degree=30, tap_at_star_point=seed % 2,
        tap_side=str(rng.choice(["hv", "mv", "lv"])), tap_neutral=0, tap_min=-5, tap_max=5, tap_pos=2,
        tap_step_percent=1.0, tap_step_degree=0, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_load(net, low, 2, 0.5)
    buses = [*feeders, third]

    def connect(a, b, closed):
        own = line(
            net, a, b, rng.uniform(0.3, 2), g_us_per_km=rng.uniform(0, 2), parallel=int(rng.integers(1, 3)),
            df=rng.uniform(0.7, 1), in_service=rng.random() < 0.97,
        )  # fmt: skip
        for bus, state in zip(
            rng.permutation([a, b]), (closed, closed or rng.random() < 0.7), strict=True
        ):
            pp.create_switch(net, bus, own, "l", closed=state)

    for _ in range(14):
        bus, parent = pp.create_bus(net, 20, in_service=rng.random() < 0.97), int(rng.choice(buses))
        if rng.random() < 0.1:
            pp.create_impedance(
                net, parent, bus, 0.02, 0.05, 10, gf_pu=1e-4, bf_pu=0.002, gt_pu=0, bt_pu=0.001
            )
        else:
            connect(*rng.permutation([parent, bus]), closed=True)
        buses.append(bus)
        own = {"scaling": rng.uniform(0.5, 1.2), "in_service": rng.random() < 0.9}
        shares = rng.uniform(0, 50, 4) * (seed % 3 == 0)
        names = [f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q")]
        pp.create_load(
            net,
            bus,
            rng.uniform(0, 1),
            rng.uniform(-0.1, 0.4),
            **dict(zip(names, shares, strict=True)),
            **own,
        )
        [
            lambda b, o: pp.create_load(net, b, 0.2, 0.1, **o),
            lambda b, o: pp.create_sgen(net, b, 1.5, -0.2, **o),
            lambda b, o: pp.create_storage(net, b, rng.uniform(-0.5, 0.5), 1, q_mvar=0.1, **o),
            lambda b, o: pp.create_shunt(net, b, -0.2, 0.002, vn_kv=21, step=2, max_step=3),
            lambda b, o: pp.create_ward(net, b, 0.1, 0.05, 0.08, -0.03),
            lambda b, o: pp.create_motor(
                net, b, 0.2, 0.85, efficiency_percent=92, loading_percent=80, **o
            ),
            lambda b, o: pp.create_asymmetric_load(net, b, 0.1, 0.05, 0, 0.02, 0, 0.01, **o),
            lambda b, o: pp.create_asymmetric_sgen(net, b, 0.1, 0.05, 0, 0.02, 0, 0.01, **o),
        ][rng.integers(8)](bus, own)
    for _ in range(5):
        connect(*rng.choice(buses, 2, replace=False), closed=seed % 2 and rng.random() < 0.4)
    return net
