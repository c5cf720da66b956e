"""A pandapower network for a Network that did not come from one. Names carry the ids."""

import json
import math
from collections.abc import Sequence
from typing import Any

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Flags
from feederforge_services.evaluator.reference.binding import Binding, Row
from feederforge_services.evaluator.reference.frames import Frames
from feederforge_services.network.grid import Grid

NEGLIGIBLE_PU = 1e-7  # Newton-Raphson cannot solve a smaller impedance
UNRATED = 99999.0  # pandapower has no other way to say it
SWITCH_TYPES = {
    pb.DEVICE_BREAKER: "CB",
    pb.DEVICE_FUSE: "fuse",
    pb.DEVICE_SWITCH: "LBS",
    pb.DEVICE_DISCONNECTOR: "DS",
}


def negligible_lines(grid: Grid) -> Flags:
    return abs(grid.edges.circuits.z[: grid.edges.line_count]) < NEGLIGIBLE_PU


def build(network: pb.Network, grid: Grid, sized: Sequence[int] = ()) -> Binding:
    """Every switch is closed in it. The `sized` lines are ready to take any conductor."""
    as_switches, charged = negligible_lines(grid), abs(grid.edges.circuits.y).sum(axis=1) > 0
    as_switches[list(sized)], charged[list(sized)] = False, True
    binding = Binding(Frames({}, grid.frequency_hz, name=network.name))
    frames, at = binding.frames, grid.buses.index.position
    for bus in network.buses:
        placed = bus.HasField("x") and bus.HasField("y")
        row = frames["bus"].append(
            name=bus.id,
            vn_kv=bus.nominal_kv,
            type="b",
            in_service=not bus.out_of_service,
            min_vm_pu=bus.min_voltage_pu,
            max_vm_pu=bus.max_voltage_pu or 2.0,
            geo=json.dumps({"coordinates": [bus.x, bus.y], "type": "Point"}) if placed else None,
        )
        binding.buses.append(row)
    for line, as_switch in zip(network.lines, as_switches, strict=True):
        kv = network.buses[at[line.from_bus]].nominal_kv
        binding.branches.append(_line(frames, at, line, kv, as_switch))
    binding.branches += [_transformer(frames, at, unit) for unit in network.transformers]
    binding.branches += [_impedance(frames, at, element) for element in network.impedances]
    binding.switches = [
        _switch(binding, grid, s, i, charged) for i, s in enumerate(network.switches)
    ]
    _injections(frames, at, network)
    return binding


def _line(frames: Frames, at: dict[str, int], line: pb.Line, kv: float, as_switch: bool) -> Row:
    a, b, active = at[line.from_bus], at[line.to_bus], not line.out_of_service
    if as_switch and not (line.g_us or line.b_us):
        row = frames["switch"].append(
            name=line.id, bus=a, element=b, et="b", closed=active, z_ohm=0.0
        )
        return Row("switch", row)
    length, size = line.length_km or 1.0, math.hypot(line.r_ohm, line.x_ohm)
    # pandapower starts from a DC power flow, which divides by the reactance.
    x = NEGLIGIBLE_PU * kv**2 if size < NEGLIGIBLE_PU * kv**2 else line.x_ohm or size * 1e-7
    row = frames["line"].append(
        name=line.id,
        from_bus=a,
        to_bus=b,
        length_km=length,
        r_ohm_per_km=line.r_ohm / length,
        x_ohm_per_km=x / length,
        c_nf_per_km=line.b_us / (2e-3 * math.pi * frames.f_hz) / length,
        g_us_per_km=line.g_us / length,
        max_i_ka=line.max_a / 1e3 or UNRATED,
        max_loading_percent=line.max_loading_percent or None,
        in_service=active,
    )
    return Row("line", row)


def _transformer(frames: Frames, at: dict[str, int], unit: pb.Transformer) -> Row:
    taps: dict[str, Any] = {}
    turned = [
        (side, tap)
        for side, tap in (("hv", unit.hv_tap_pu), ("lv", unit.lv_tap_pu))
        if tap not in (0, 1)
    ]
    for prefix, (side, tap) in zip(("tap", "tap2"), turned, strict=False):
        setting = {"changer_type": "Ratio", "side": side, "neutral": 0.0, "min": -1.0, "max": 1.0}
        setting |= {
            "pos": math.copysign(1, tap - 1),
            "step_percent": abs(tap - 1) * 100,
            "step_degree": 0.0,
        }
        taps |= {f"{prefix}_{name}": value for name, value in setting.items()}
    x = unit.x_percent or max(abs(unit.r_percent) * 1e-6, 100 * NEGLIGIBLE_PU)
    max_kva = unit.max_kva if unit.HasField("max_kva") else unit.rated_kva
    row = frames["trafo"].append(
        name=unit.id,
        hv_bus=at[unit.hv_bus],
        lv_bus=at[unit.lv_bus],
        sn_mva=unit.rated_kva / 1e3,
        vn_hv_kv=unit.hv_kv,
        vn_lv_kv=unit.lv_kv,
        vk_percent=math.copysign(math.hypot(unit.r_percent, x), x),
        vkr_percent=unit.r_percent,
        pfe_kw=unit.iron_loss_kw,
        i0_percent=unit.no_load_current_percent,
        shift_degree=unit.shift_degree,
        df=max_kva / unit.rated_kva or UNRATED,
        max_loading_percent=unit.max_loading_percent or None,
        leakage_resistance_ratio_hv=unit.hv_resistance_share
        if unit.HasField("hv_resistance_share")
        else 0.5,
        leakage_reactance_ratio_hv=unit.hv_reactance_share
        if unit.HasField("hv_reactance_share")
        else 0.5,
        in_service=not unit.out_of_service,
        **taps,
    )
    return Row("trafo", row)


def _impedance(frames: Frames, at: dict[str, int], element: pb.Impedance) -> Row:
    x = element.x_pu or NEGLIGIBLE_PU * element.base_kva / 1e3
    row = frames["impedance"].append(
        name=element.id,
        from_bus=at[element.from_bus],
        to_bus=at[element.to_bus],
        sn_mva=element.base_kva / 1e3,
        rft_pu=element.r_pu,
        rtf_pu=element.r_pu,
        xft_pu=x,
        xtf_pu=x,
        gf_pu=element.from_g_pu,
        bf_pu=element.from_b_pu,
        gt_pu=element.to_g_pu,
        bt_pu=element.to_b_pu,
        in_service=not element.out_of_service,
    )
    return Row("impedance", row)


def _switch(
    binding: Binding, grid: Grid, switch: pb.Switch, position: int, charged: Flags
) -> list[Row]:
    frames, edge = binding.frames, grid.switches.edge[position]
    ends = grid.edges.ends[edge].tolist()

    def add(bus: int, element: int, kind: str, z_ohm: float = 0.0) -> Row:
        row = frames["switch"].append(
            name=switch.id, bus=bus, element=element, et=kind, closed=True, z_ohm=z_ohm,
            type=SWITCH_TYPES.get(switch.device),
        )  # fmt: skip
        return Row("switch", row)

    if not switch.branch:
        if math.isclose(switch.r_ohm, 2 * switch.x_ohm):  # the only ratio that pandapower's have
            return [add(ends[0], ends[1], "b", math.hypot(switch.r_ohm, switch.x_ohm))]
        z = grid.edges.circuits.z[edge]
        element = pb.Impedance(
            id=switch.id,
            from_bus=switch.bus,
            to_bus=switch.other_bus,
            base_kva=1e3,
            r_pu=z.real,
            x_pu=z.imag,
        )
        return [_impedance(frames, grid.buses.index.position, element)]
    branch = binding.branches[edge]
    if branch.table not in ("line", "trafo"):
        return [branch]
    buses = [bus for bus, cut in zip(ends, grid.switches.cuts[position], strict=True) if cut]
    if not charged[edge]:
        buses = buses[:1]  # nothing flows into it from the other end
    return [add(bus, branch.position, branch.table[0]) for bus in buses]


def _injections(frames: Frames, at: dict[str, int], network: pb.Network) -> None:
    def add(
        table: str, element: pb.Load | pb.Generator | pb.Storage | pb.Shunt, **more: float
    ) -> None:
        frames[table].append(
            name=element.id, bus=at[element.bus], p_mw=element.p_kw / 1e3,
            in_service=not element.out_of_service, **more,
        )  # fmt: skip

    for source in network.sources:
        frames["ext_grid"].append(
            name=source.id, bus=at[source.bus], vm_pu=source.voltage_pu or 1.0,
            va_degree=source.angle_degree, in_service=not source.out_of_service,
        )  # fmt: skip
    for load in network.loads:
        shares = (f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q"))
        add(
            "load", load, q_mvar=load.q_kvar / 1e3, **{name: getattr(load, name) for name in shares}
        )
    for generator in network.generators:
        if generator.HasField("voltage_pu"):
            add("gen", generator, vm_pu=generator.voltage_pu)
        else:
            add("sgen", generator, q_mvar=generator.q_kvar / 1e3)
    for storage in network.storages:
        add("storage", storage, q_mvar=storage.q_kvar / 1e3)
    for shunt in network.shunts:
        add(
            "shunt", shunt, q_mvar=shunt.q_kvar / 1e3, vn_kv=network.buses[at[shunt.bus]].nominal_kv
        )
