"""Shapes and tap controls for test networks, and what they mean, worked out element by element."""

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import feederforge as ff
from feederforge.v1 import network_pb2 as pb

KINDS = {
    "loads": pb.ELEMENT_KIND_LOAD,
    "generators": pb.ELEMENT_KIND_GENERATOR,
    "storages": pb.ELEMENT_KIND_STORAGE,
}


def packed(values):
    return np.asarray(values, "<f8").tobytes()


def series(count, step_hours=1.0, start="2027-01-01", **columns):
    """Return evenly spaced snapshots."""
    seconds = np.datetime64(start, "s").astype(int) + np.arange(count) * int(3600 * step_hours)
    return ff.Series(
        times=seconds.astype("<i8").tobytes(),
        hours=packed(np.full(count, step_hours)),
        **{name: packed(values) for name, values in columns.items()},
    )


def with_shapes(message, rng, count, step_hours=1.0):
    """Give most elements one of two shapes of their kind, and return the profiles.

    The shapes have a daily swing and noise. Each kind has its own under the same two names.
    """
    day = 2 * np.pi * np.arange(count) * step_hours / 24

    def swing(low, high):
        share = 0.35 + 0.35 * np.sin(day + rng.uniform(0, 6)) + 0.3 * rng.random(count)
        return low + (high - low) * share

    ranges = {"loads": (0.1, 1.3), "generators": (0, 1), "storages": (-1, 1)}
    defaults = ("load_factors", "generation_factors", "storage_factors")
    columns = {name: swing(*ranges[kind]) for name, kind in zip(defaults, KINDS, strict=True)}
    if rng.random() < 0.3:
        columns["source_voltages_pu"] = swing(0.99, 1.04)
    profiles = ff.Profiles(series=series(count, step_hours, **columns))
    for kind, number in KINDS.items():
        for name in "ab":
            shape = profiles.shapes.add(
                name=name, kind=number, p_factors=packed(swing(*ranges[kind]))
            )
            q_rule = rng.integers(3)
            shape.keeps_q = bool(q_rule == 1)
            shape.q_factors = packed(swing(*ranges[kind])) if q_rule == 2 else b""
        for element in getattr(message, kind):
            element.profile = rng.choice(["a", "b", ""])
    return profiles


def at_snapshot(message, profiles, row):
    """Return a copy of a network whose stored powers are those of one step of `with_shapes`."""

    def at(values, default=None):
        return np.frombuffer(values, "<f8")[row] if values else default

    steps = profiles.series
    defaults = (steps.load_factors, steps.generation_factors, steps.storage_factors)
    copy = pb.Network()
    copy.CopyFrom(message)
    for (kind, number), default in zip(KINDS.items(), defaults, strict=True):
        shapes = {shape.name: shape for shape in profiles.shapes if shape.kind == number}
        for element in getattr(copy, kind):
            shape = shapes.get(element.profile, pb.Shape(p_factors=default))
            p_factor = at(shape.p_factors, 1)
            element.p_kw *= p_factor
            element.q_kvar *= 1 if shape.keeps_q else at(shape.q_factors, p_factor)
    for source in copy.sources:
        source.voltage_pu = at(steps.source_voltages_pu, source.voltage_pu or 1)
    return copy


def with_controls(message, rng):
    """Give most transformers a tap changer with a control of some kind, and turn controls on."""
    message.controls.enabled = True
    internal = {bus.id for bus in message.buses if bus.internal}
    for unit in message.transformers:
        if rng.random() < 0.2:
            continue
        changer = unit.tap_changer
        changer.on_lv_side = rng.random() < 0.3
        changer.step_percent = rng.choice([1.25, 2.5, -1.5])
        changer.step_degree = rng.choice([0, 0, 0, 10])
        changer.min_position, changer.max_position = -rng.integers(1, 6), rng.integers(1, 6)
        changer.ignored = True  # so that the transformer's own figures may stay as they are
        changer.position = rng.integers(-1, 2)
        if unit.lv_bus in internal:
            changer.control.bus = unit.lv_bus.replace(":star", ":tertiary")
        changer.control.set_point_pu = rng.uniform(0.99, 1.04)
        changer.control.band_pu = abs(changer.step_percent) / 100 * rng.choice([0.4, 1.2, 1.2, 2])
        changer.control.rank = rng.integers(2)
        changer.control.levels.extend([[], [0], [1], [0, 1]][rng.integers(4)])
        if rng.random() < 0.2:
            changer.control.continuous = True
            changer.control.band_pu = 0.002
        if rng.random() < 0.2:
            ohms = 0.02 * unit.lv_kv**2 * 1000 / unit.rated_kva
            changer.control.compensation_r_ohm, changer.control.compensation_x_ohm = ohms / 2, ohms


def in_operation(message, seed, counts):
    """Give some mixed networks tap control, and some shapes. Return the profiles, if any.

    They have one of `counts` steps. The draws are apart from the case's others.
    """
    rng = np.random.default_rng([seed, 14])
    if rng.random() < 0.3:
        with_controls(message, rng)
    return with_shapes(message, rng, rng.choice(counts)) if rng.random() < 0.35 else None


def steps_of(profiles, rows):
    """Return the profiles of a slice of the steps of `with_shapes`."""
    part = ff.Profiles()
    part.CopyFrom(profiles)
    for message in [part.series, *part.shapes]:
        for field, value in message.ListFields():
            if isinstance(value, bytes):
                setattr(message, field.name, value[8 * rows.start : 8 * rows.stop])
    return part


def mean_demand_kw(message, profiles):
    """Return each load's mean power over the steps of `with_shapes`."""
    rows = range(len(profiles.series.times) // 8)
    by_step = [[load.p_kw for load in at_snapshot(message, profiles, row).loads] for row in rows]
    return np.maximum(by_step, 0).mean(axis=0)


def controlled_net(seed):
    """Return a pandapower network with controlled transformers, in parallel and in series."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    grid = pp.create_bus(net, 110)
    pp.create_ext_grid(net, grid, vm_pu=rng.uniform(0.96, 1.06))
    busbar = pp.create_bus(net, 20)
    for _ in range(rng.integers(1, 4)):
        _add_controlled(net, grid, busbar, 25, rng)
    if rng.random() < 0.4:
        busbar = _add_controlled_three_windings(net, grid, rng)

    stations = [busbar]
    for _ in range(rng.integers(3, 8)):
        bus = pp.create_bus(net, 20)
        parent = rng.choice(stations[-2:])
        if rng.random() < 0.2:  # a line regulator
            _add_controlled(net, parent, bus, 10, rng)
        else:
            pp.create_line(net, parent, bus, rng.uniform(1, 6), "NA2XS2Y 1x150 RM/25 12/20 kV")
        pp.create_load(net, bus, rng.uniform(0, 1.5), rng.uniform(0, 0.5))
        pp.create_sgen(net, bus, rng.choice([0, 0, 3]))
        stations.append(bus)
        if rng.random() < 0.5:
            low = pp.create_bus(net, 0.4)
            for _ in range(rng.integers(1, 3)):
                _add_controlled(net, bus, low, 0.63, rng)
            pp.create_load(net, low, rng.uniform(-0.3, 0.5), rng.uniform(0, 0.1))
    return net


def _add_controlled(net, hv_bus, lv_bus, mva, rng):
    step = rng.choice([1.0, 1.5, 2.5])
    index = pp.create_transformer_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=mva,
        vn_hv_kv=net.bus.vn_kv[hv_bus],
        vn_lv_kv=net.bus.vn_kv[lv_bus] * rng.choice([1, 1.025]),
        vk_percent=rng.uniform(6, 12),
        vkr_percent=rng.uniform(0.3, 1.2),
        pfe_kw=mva,
        i0_percent=0.2,
        tap_changer_type="Ratio",
        tap_side=rng.choice(["hv", "hv", "lv"]),
        tap_neutral=(neutral := rng.choice([0, 10])),
        tap_min=neutral - 6,
        tap_max=neutral + 6,
        tap_pos=neutral + rng.integers(-2, 3),
        tap_step_percent=step,
        tap_step_degree=rng.choice([0, 0, np.nan, 15]),
    )
    _add_controller(net, index, step, rng)


def _add_controlled_three_windings(net, hv_bus, rng):
    """Return the unit's middle bus."""
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    index = pp.create_transformer3w(net, hv_bus, middle, low, "63/25/38 MVA 110/20/10 kV")
    tap_side, side = [("hv", "mv"), ("hv", "lv"), ("mv", "mv"), ("lv", "lv")][rng.integers(4)]
    net.trafo3w.loc[index, "tap_side"] = tap_side
    pp.create_load(net, low, rng.uniform(0, 20), rng.uniform(0, 8))
    _add_controller(
        net, index, net.trafo3w.tap_step_percent[index], rng, element="trafo3w", side=side
    )
    return middle


def _add_controller(net, index, step, rng, **options):
    set_point = rng.uniform(1.0, 1.03)
    options["level"] = int(rng.choice([0, 0, 0, 1]))
    if rng.random() < 0.15:
        ContinuousTapControl(net, index, set_point, **options)
    elif rng.random() < 0.9:
        half = step / 100 * rng.uniform(0.55, 1)
        DiscreteTapControl(net, index, set_point - half, set_point + half, **options)
