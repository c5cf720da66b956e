"""Reads pandapower's transformers, with their taps at the stored positions."""

import cmath
import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network, Transformer
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.elements import (
    WINDINGS,
    add_three_winding,
    impedances,
    reactance,
)
from feederforge_services.evaluator.formats.pandapower_file import TAP_CHANGERS
from feederforge_services.evaluator.formats.pandapower_tables import (
    PandapowerTables,
    in_service,
    optional_limit,
    phase_angles,
)
from feederforge_services.tables.table import Sign, Table, add_rows, rows_where


class _Tap(NamedTuple):
    row: int
    side: str
    factor: complex  # on that winding's voltage


def read(network: Network, tables: PandapowerTables, *, with_shifts: bool) -> list[Finding]:
    """Add the transformers with two windings and with three, and return warnings.

    Without shifts, the vector groups turn no voltage. Taps still do, as in pandapower.
    """
    _read_two_windings(network, tables, with_shifts)
    _read_three_windings(network, tables, with_shifts)
    ignored_splines = []
    for name in ("trafo", "trafo3w"):
        has_spline = tables[name].flags("tap_dependent_impedance", default=False)
        ignored_splines += tables.ids_where(name, has_spline)
    return findings(
        "ignored_characteristics",
        "The spline for the tap-dependent impedance of {ids} is not run. Its rated impedance is used.",
        ignored_splines,
    )


def warnings_of_idle_taps(tables: PandapowerTables, held: Container[str]) -> list[Finding]:
    """Return warnings for the tap changers that lack something, and so count as at neutral.

    `held` are the transformers whose first tap changer a set point moves, even without a type.
    """
    without_type = []
    incomplete = []
    for name, prefix in TAP_CHANGERS:
        table = tables[name]
        position = table.numbers(f"{prefix}_pos", np.nan)
        neutral = table.numbers(f"{prefix}_neutral", np.nan)
        kinds = table.texts(f"{prefix}_changer_type")
        has_type = np.array([bool(kind) for kind in paced(kinds)], bool)
        is_stepped = ~table.flags(f"{prefix}_dependency_table", default=False)
        is_moved = abs(position - neutral) > 0
        ignored = tables.ids_where(name, is_stepped & is_moved & ~has_type)
        without_type += [id_ for id_ in paced(ignored) if prefix != "tap" or id_ not in held]

        has_effect = np.zeros(len(table), bool)
        for tap in _stepped_taps(table, prefix):
            has_effect[tap.row] = tap.factor != 1
        if name == "trafo3w":
            has_effect &= _has_step_angle(table) | ~table.flags("tap_at_star_point", default=False)
        lacks_position = np.isnan(position) & ~np.isnan(neutral) & has_type
        lacks_neutral = ~np.isnan(position) & np.isnan(neutral) & (has_type | (position != 0))
        lacks_more = is_moved & has_type & ~has_effect
        is_incomplete = lacks_position | lacks_neutral | lacks_more
        incomplete += tables.ids_where(name, is_stepped & is_incomplete)
    return findings(
        "ignored_taps",
        "{each} has a tap position but no tap_changer_type. As in pandapower, the tap is ignored.",
        dict.fromkeys(without_type),
    ) + findings(
        "incomplete_taps",
        "The tap of {ids} counts as at neutral, because its tap_neutral, tap_pos, tap_side, type or "
        "step is empty or not valid.",
        dict.fromkeys(incomplete),
    )


def reference_only(tables: PandapowerTables) -> list[str]:
    """Return the ids of the three-winding transformers that only pandapower can solve."""
    table = tables["trafo3w"]
    is_unusual = table.flags("tap_dependency_table", default=False)
    if "loss_side" in table:
        is_unusual |= ~np.isin(_loss_sides(tables), WINDINGS)
    turns_star = table.flags("tap_at_star_point", default=False) & _has_step_angle(table)
    kinds = table.texts("tap_changer_type")
    for tap in _stepped_taps(table, "tap"):
        if turns_star[tap.row] and kinds[tap.row] == "Ideal":
            is_unusual[tap.row] = True
    return tables.ids_where("trafo3w", is_unusual & in_service(table))


def _steps_from_neutral(table: Table, prefix: str) -> Floats:
    return table.numbers(f"{prefix}_pos", np.nan) - table.numbers(f"{prefix}_neutral", np.nan)


def _stepped_taps(table: Table, prefix: str) -> Iterator[_Tap]:
    """Yield the taps that are described by the size of a step, in the columns with this prefix."""
    steps = _steps_from_neutral(table, prefix)
    step_percent = table.numbers(f"{prefix}_step_percent", 0)
    step_degree = table.numbers(f"{prefix}_step_degree", 0)
    is_tabulated = table.flags(f"{prefix}_dependency_table", default=False)
    kinds = table.texts(f"{prefix}_changer_type")
    for row, side in enumerate(paced(table.texts(f"{prefix}_side"))):
        if side not in WINDINGS or is_tabulated[row] or math.isnan(steps[row]):
            continue
        change = steps[row] * step_percent[row] / 100
        if kinds[row] in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(change, math.radians(step_degree[row]))
            if factor.real <= 0:
                table.fail(
                    row, f"{prefix}_pos and {prefix}_step_percent leave the winding no voltage."
                )
            yield _Tap(row, side, factor)
        elif kinds[row] == "Ideal" and abs(change) <= 2:
            angle = math.radians(steps[row] * step_degree[row]) or 2 * math.asin(change / 2)
            yield _Tap(row, side, cmath.rect(1, angle))


def _apply_tap(unit: Transformer, factor: complex, *, on_hv_side: bool) -> None:
    angle = math.degrees(cmath.phase(factor))
    if on_hv_side:
        unit.hv_tap_pu = (unit.hv_tap_pu or 1) * abs(factor)
        unit.shift_degree += angle
    else:
        unit.lv_tap_pu = (unit.lv_tap_pu or 1) * abs(factor)
        unit.shift_degree -= angle


def _read_two_windings(network: Network, tables: PandapowerTables, with_shifts: bool) -> None:
    table = tables["trafo"]
    z_percent = table.numbers("vk_percent")
    r_percent = table.numbers("vkr_percent")
    taps = [*_stepped_taps(table, "tap"), *_stepped_taps(table, "tap2")]
    taps += _tabulated_taps(tables, z_percent, r_percent)
    for row in rows_where(abs(r_percent) > abs(z_percent)):
        table.fail(row, "vkr_percent is above vk_percent, of which it is a part.")
    units = table.numbers("parallel", 1, "positive")
    rated_kva = table.numbers("sn_mva", sign="positive") * 1e3 * units
    add_rows(
        network.transformers,
        id=tables.ids("trafo"),
        **tables.labels("trafo"),
        hv_bus=tables.buses("trafo", "hv_bus"),
        lv_bus=tables.buses("trafo", "lv_bus"),
        rated_kva=rated_kva,
        hv_kv=table.numbers("vn_hv_kv", sign="positive"),
        lv_kv=table.numbers("vn_lv_kv", sign="positive"),
        r_percent=r_percent,
        x_percent=list(map(reactance, paced(z_percent), r_percent)),
        iron_loss_kw=table.numbers("pfe_kw", sign="not negative") * units,
        no_load_current_percent=abs(table.numbers("i0_percent")),
        shift_degree=phase_angles(table, "shift_degree", with_shifts),
        max_kva=rated_kva * table.numbers("df", 1, "positive"),
        max_loading_percent=optional_limit(table, "max_loading_percent"),
        hv_resistance_share=table.numbers("leakage_resistance_ratio_hv", np.nan, "not negative"),
        hv_reactance_share=table.numbers("leakage_reactance_ratio_hv", np.nan, "not negative"),
        out_of_service=~in_service(table),
    )
    for tap in paced(taps):
        _apply_tap(network.transformers[tap.row], tap.factor, on_hv_side=tap.side == "hv")


def _tabulated_taps(tables: PandapowerTables, z_percent: Floats, r_percent: Floats) -> list[_Tap]:
    """Return the taps that a characteristic describes, and write their impedances in place."""
    table = tables["trafo"]
    is_tabulated = table.flags("tap_dependency_table", default=False)
    if not is_tabulated.any():
        return []
    steps = tables["trafo_characteristic_table"]
    keys = zip(steps.texts("id_characteristic"), steps.texts("step"), strict=True)
    step_rows = {key: row for row, key in enumerate(paced(keys))}
    ratios = steps.numbers("voltage_ratio", 1, "positive")
    angles = steps.numbers("angle_deg", 0)
    step_z_percent = steps.numbers("vk_percent", np.nan)
    step_r_percent = steps.numbers("vkr_percent", np.nan)

    characteristics = table.texts("id_characteristic_table")
    positions = table.texts("tap_pos")
    sides = table.texts("tap_side")
    taps = []
    for row in rows_where(is_tabulated):
        step = step_rows.get((characteristics[row], positions[row]))
        if step is None or np.isnan(step_z_percent[step] + step_r_percent[step]):
            table.fail(row, "trafo_characteristic_table has no impedance for its tap_pos.")
        z_percent[row] = step_z_percent[step]
        r_percent[row] = step_r_percent[step]
        if sides[row] in WINDINGS:
            taps.append(_Tap(row, sides[row], cmath.rect(ratios[step], math.radians(angles[step]))))
    return taps


def _read_three_windings(network: Network, tables: PandapowerTables, with_shifts: bool) -> None:
    table = tables["trafo3w"]

    def by_winding(column: str, sign: Sign) -> Floats:
        return np.column_stack([table.numbers(column.format(side), sign=sign) for side in WINDINGS])

    ids = tables.ids("trafo3w")
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    buses = list(zip(*(tables.buses("trafo3w", f"{side}_bus") for side in WINDINGS), strict=True))
    rated_kva = by_winding("sn_{}_mva", "positive") * 1e3
    rated_kv = by_winding("vn_{}_kv", "positive")
    z_percent = by_winding("vk_{}_percent", "positive")
    r_percent = by_winding("vkr_{}_percent", "any")
    active = in_service(table)
    max_loading = optional_limit(table, "max_loading_percent")
    iron_loss_kw = table.numbers("pfe_kw", sign="not negative")
    no_load_percent = abs(table.numbers("i0_percent"))
    mv_shift = phase_angles(table, "shift_mv_degree", with_shifts)
    lv_shift = phase_angles(table, "shift_lv_degree", with_shifts)
    labels = tables.labels("trafo3w")
    loss_sides = _loss_sides(tables)

    legs_by_row = []
    for row, id_ in enumerate(paced(ids)):
        added = add_three_winding(
            network,
            id_,
            buses=buses[row],
            star_kv=kv[buses[row][0]],
            rated_kva=rated_kva[row],
            rated_kv=rated_kv[row],
            pairs_percent=impedances(z_percent[row], r_percent[row]),
            name=labels["name"][row],
            mrid=labels["mrid"][row],
            out_of_service=not active[row],
            max_loading_percent=None if np.isnan(max_loading[row]) else max_loading[row],
        )
        star_point = network.buses[-1]
        star_point.out_of_service = not active[row]
        legs = dict(zip(WINDINGS, added, strict=True))
        legs["mv"].shift_degree = mv_shift[row]
        legs["lv"].shift_degree = lv_shift[row]
        if loss_sides[row] in legs:
            legs[loss_sides[row]].iron_loss_kw = iron_loss_kw[row]
            legs[loss_sides[row]].no_load_current_percent = no_load_percent[row]
        legs_by_row.append(legs)

    at_star = table.flags("tap_at_star_point", default=False)
    has_angle = _has_step_angle(table)
    for row, side, factor in _stepped_taps(table, "tap"):
        leg = legs_by_row[row][side]
        if not at_star[row]:
            _apply_tap(leg, factor, on_hv_side=side == "hv")
        elif has_angle[row]:  # without one, pandapower ignores a tap at the star point
            _apply_tap(leg, 1 / factor, on_hv_side=side != "hv")


def _loss_sides(tables: PandapowerTables) -> list[str]:
    """Return where each three-winding transformer has its no-load loss."""
    table = tables["trafo3w"]
    if "loss_side" in table:
        return table.texts("loss_side")
    return [tables.option("trafo3w_losses")] * len(table)


def _has_step_angle(table: Table) -> Flags:
    return ~np.isnan(table.numbers("tap_step_degree", np.nan))
