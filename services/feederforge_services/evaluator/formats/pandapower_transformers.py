"""pandapower's transformers, with their taps at the stored positions."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.formats.elements import add_three_winding, reactance
from feederforge_services.evaluator.formats.pandapower_tables import Tables, above_zero
from feederforge_services.tables.table import Table, add_rows

WINDINGS = ("hv", "mv", "lv")


class Tap(NamedTuple):
    row: int
    side: str
    factor: complex  # on that winding's voltage


def read(network: Network, tables: Tables) -> tuple[list[Finding], list[str]]:
    """Add both kinds. Return warnings, and the ids of those that only pandapower can solve."""
    _two_windings(network, tables)
    reference_only = _three_windings(network, tables)
    untyped, splines = [], []
    for name in ("trafo", "trafo3w"):
        table, ids = tables[name], np.array(tables.ids(name), object)
        moved = abs(table.numbers("tap_pos", np.nan) - table.numbers("tap_neutral", np.nan)) > 0
        typed = np.array([bool(kind) for kind in table.texts("tap_changer_type")], bool)
        untyped += list(ids[moved & ~typed & ~table.flags("tap_dependency_table", False)])
        splines += list(ids[table.flags("tap_dependent_impedance", False)])
    return [
        *findings(
            "ignored_taps",
            "{ids} has a tap position but no tap_changer_type. As in pandapower, the tap is ignored.",
            untyped,
        ),
        *findings(
            "ignored_characteristics",
            "The spline for the tap-dependent impedance of {ids} is not run. Its rated impedance is used.",
            splines,
        ),
    ], reference_only


def _taps(table: Table, prefix: str) -> Iterator[Tap]:
    steps = table.numbers(f"{prefix}_pos", np.nan) - table.numbers(f"{prefix}_neutral", np.nan)
    percent, degrees = (
        table.numbers(f"{prefix}_step_percent", 0),
        table.numbers(f"{prefix}_step_degree", 0),
    )
    tabulated = table.flags(f"{prefix}_dependency_table", False)
    kinds, sides = table.texts(f"{prefix}_changer_type"), table.texts(f"{prefix}_side")
    for row, (kind, side) in enumerate(zip(kinds, sides, strict=True)):
        if side not in WINDINGS or tabulated[row] or math.isnan(steps[row]):
            continue
        change = steps[row] * percent[row] / 100
        if kind in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(change, math.radians(degrees[row]))
        elif kind == "Ideal" and abs(change) <= 2:
            angle = math.radians(steps[row] * degrees[row]) or 2 * math.asin(change / 2)
            factor = cmath.rect(1, angle)
        else:
            continue
        if kind != "Ideal" and factor.real <= 0:
            table.fail(row, f"{prefix}_pos and {prefix}_step_percent leave the winding no voltage.")
        yield Tap(row, side, factor)


def _turn(unit: Any, on_hv_side: bool, factor: complex) -> None:
    field = "hv_tap_pu" if on_hv_side else "lv_tap_pu"
    setattr(unit, field, (getattr(unit, field) or 1) * abs(factor))
    unit.shift_degree += math.degrees(cmath.phase(factor)) * (1 if on_hv_side else -1)


def _two_windings(network: Network, tables: Tables) -> None:
    table = tables["trafo"]
    vk, vkr = table.numbers("vk_percent"), table.numbers("vkr_percent")
    taps = [*_taps(table, "tap"), *_taps(table, "tap2"), *_tabulated(tables, vk, vkr)]
    for row in np.flatnonzero(abs(vkr) > abs(vk)).tolist():
        table.fail(row, "vkr_percent is above vk_percent, of which it is a part.")
    parallel = table.numbers("parallel", 1, "positive")
    rated_kva = table.numbers("sn_mva", sign="positive") * 1e3 * parallel
    add_rows(
        network.transformers,
        id=tables.ids("trafo"),
        name=table.texts("name"),
        hv_bus=tables.buses("trafo", "hv_bus"),
        lv_bus=tables.buses("trafo", "lv_bus"),
        rated_kva=rated_kva,
        hv_kv=table.numbers("vn_hv_kv", sign="positive"),
        lv_kv=table.numbers("vn_lv_kv", sign="positive"),
        r_percent=vkr,
        x_percent=[reactance(z, r) for z, r in zip(vk, vkr, strict=True)],
        iron_loss_kw=table.numbers("pfe_kw", sign="not negative") * parallel,
        no_load_current_percent=abs(table.numbers("i0_percent")),
        shift_degree=table.numbers("shift_degree", 0),
        max_kva=rated_kva * table.numbers("df", 1, "positive"),
        max_loading_percent=above_zero(table, "max_loading_percent"),
        hv_resistance_share=table.numbers("leakage_resistance_ratio_hv", np.nan, "not negative"),
        hv_reactance_share=table.numbers("leakage_reactance_ratio_hv", np.nan, "not negative"),
        out_of_service=~table.flags("in_service", True),
    )
    for row, side, factor in taps:
        _turn(network.transformers[row], side == "hv", factor)


def _tabulated(tables: Tables, vk: np.ndarray, vkr: np.ndarray) -> Iterator[Tap]:
    """Taps that a characteristic table describes. Their impedances are written into vk and vkr."""
    table, known = tables["trafo"], tables["trafo_characteristic_table"]
    rows = np.flatnonzero(table.flags("tap_dependency_table", False)).tolist()
    if not rows:
        return
    keys = zip(known.texts("id_characteristic"), known.texts("step"), strict=True)
    entries = {key: entry for entry, key in enumerate(keys)}
    wanted = list(zip(table.texts("id_characteristic_table"), table.texts("tap_pos"), strict=True))
    ratio, angle = known.numbers("voltage_ratio", 1, "positive"), known.numbers("angle_deg", 0)
    z, r = known.numbers("vk_percent", np.nan), known.numbers("vkr_percent", np.nan)
    sides = table.texts("tap_side")
    for row in rows:
        entry = entries.get(wanted[row])
        if entry is None or np.isnan(z[entry] + r[entry]):
            table.fail(row, "trafo_characteristic_table has no impedance for its tap_pos.")
        vk[row], vkr[row] = z[entry], r[entry]
        if sides[row] in WINDINGS:
            yield Tap(row, sides[row], cmath.rect(ratio[entry], math.radians(angle[entry])))


def _three_windings(network: Network, tables: Tables) -> list[str]:
    table, ids = tables["trafo3w"], tables.ids("trafo3w")
    kv = {bus.id: bus.nominal_kv for bus in network.buses}
    buses = list(zip(*(tables.buses("trafo3w", f"{side}_bus") for side in WINDINGS), strict=True))
    sizes, voltages, vk, vkr = (
        np.column_stack([table.numbers(pattern.format(side), sign=sign) for side in WINDINGS])  # type: ignore[arg-type]
        for pattern, sign in [
            ("sn_{}_mva", "positive"),
            ("vn_{}_kv", "positive"),
            ("vk_{}_percent", "positive"),
            ("vkr_{}_percent", "any"),
        ]
    )
    active, limit = table.flags("in_service", True), above_zero(table, "max_loading_percent")
    iron, current = table.numbers("pfe_kw", sign="not negative"), abs(table.numbers("i0_percent"))
    shifts = [table.numbers(f"shift_{side}_degree", 0) for side in WINDINGS[1:]]
    names, loss_sides = table.texts("name"), [side or "hv" for side in table.texts("loss_side")]
    units = []
    for row, id_ in enumerate(ids):
        legs = add_three_winding(
            network, id_, buses[row], kv[buses[row][0]], sizes[row] * 1e3, voltages[row],
            [complex(r, reactance(z, r)) for z, r in zip(vk[row], vkr[row], strict=True)],
            name=names[row],
            out_of_service=not active[row],
            max_loading_percent=None if np.isnan(limit[row]) else limit[row],
        )  # fmt: skip
        network.buses[-1].out_of_service = not active[row]
        legs[1].shift_degree, legs[2].shift_degree = shifts[0][row], shifts[1][row]
        if loss_sides[row] in WINDINGS:
            leg = legs[WINDINGS.index(loss_sides[row])]
            leg.iron_loss_kw, leg.no_load_current_percent = iron[row], current[row]
        units.append(legs)

    odd = table.flags("tap_dependency_table", False) | ~np.isin(loss_sides, WINDINGS)
    at_star = table.flags("tap_at_star_point", False)
    has_angle = ~np.isnan(table.numbers("tap_step_degree", np.nan))
    for row, side, factor in _taps(table, "tap"):
        leg = units[row][WINDINGS.index(side)]
        if not at_star[row]:
            _turn(leg, side == "hv", factor)
        elif has_angle[row]:  # without one, pandapower ignores a tap at the star point
            _turn(leg, side != "hv", 1 / factor)
            odd[row] |= table.texts("tap_changer_type")[row] == "Ideal"
    return [id_ for id_, own in zip(ids, odd & active, strict=True) if own]
