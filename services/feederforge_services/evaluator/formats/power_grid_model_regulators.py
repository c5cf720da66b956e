"""Reads power-grid-model's tap regulators, and ranks them as it does."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from feederforge.v1.network_pb2 import Controls, Finding, Network, TapControl, Transformer
from feederforge_services.base.errors import findings, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.tables.table import Table, rows_where


class TappedTransformer(NamedTuple):
    """A transformer with two windings or three, as a regulator sees it."""

    buses: tuple[str, ...]  # by side
    unit: Transformer  # of the tapped winding
    has_steps: bool
    impedance_varies: bool  # with the tap


class _Regulator(NamedTuple):
    id: str
    transformer: TappedTransformer
    control: TapControl


def read(
    network: Network, table: Table, transformers: dict[str, TappedTransformer]
) -> list[Finding]:
    """Give the tap changers their controls. Return the warnings that hold while they run."""
    regulators = _regulators_in_service(network, table, transformers)
    if not regulators:
        return []
    distances = _distances_from_sources(network, {each.transformer.unit.id for each in regulators})
    last_rank = len(regulators)
    not_run = defaultdict(list)  # the regulators' ids, by reason
    for regulator in paced(regulators):
        unit = regulator.transformer.unit
        nearer, farther = sorted((distances[unit.hv_bus], distances[unit.lv_bus]))
        if not unit.HasField("tap_changer"):
            not_run["its transformer has no tap_size above 0, or no range"].append(regulator.id)
        elif distances[regulator.control.bus] == nearer < farther < np.inf:
            not_run["its control_side is that of the source"].append(regulator.id)
        else:
            unit.tap_changer.control.CopyFrom(regulator.control)
            unit.tap_changer.control.rank = int(min(nearer, last_rank))

    warnings = []
    for because, ids in not_run.items():
        message = f"Regulator {{each}} is not run, because {because}."
        warnings += findings(tap_changers.NOT_RUN, message, ids)
    return warnings


def warnings_of_moving_taps(
    transformers: dict[str, TappedTransformer], controls: Controls
) -> list[Finding]:
    """Name the taps whose impedance does not move with them, and those that cannot move."""
    has_set_point = controls.HasField("tap_set_point_pu")
    varying = []
    fixed = []
    for id_, transformer in paced(transformers.items()):
        unit = transformer.unit
        if not unit.HasField("tap_changer"):
            if transformer.has_steps:
                fixed.append(id_)
        elif transformer.impedance_varies and (
            has_set_point or unit.tap_changer.HasField("control")
        ):
            varying.append(id_)
    return tap_changers.uncontrollable(controls, fixed) + findings(
        "fixed_impedance",
        "The uk or pk of {ids} varies with its tap. While the tap is controlled, the impedance "
        "stays that of the stored position.",
        varying,
    )


def _regulators_in_service(
    network: Network, table: Table, transformers: dict[str, TappedTransformer]
) -> list[_Regulator]:
    volts = {bus.id: bus.nominal_kv * 1e3 for bus in paced(network.buses)}
    ids = table.ids("id")
    regulated = table.texts("regulated_object")
    sides = table.counts("control_side", most=2)
    set_volts = table.numbers("u_set", np.nan, "not negative")
    band_volts = table.numbers("u_band", np.nan, "not negative")
    r_ohm = table.numbers("line_drop_compensation_r", 0)
    x_ohm = table.numbers("line_drop_compensation_x", 0)
    regulators: dict[str, _Regulator] = {}  # by transformer
    for row in rows_where(table.flags("status")):
        transformer = transformers.get(regulated[row])
        if transformer is None:
            table.fail(
                row, f"no transformer has the id {quoted(regulated[row])} in regulated_object."
            )
        side = sides[row] or 0
        if side >= len(transformer.buses):
            table.fail(row, "control_side is 2, but its transformer has two windings.")
        if regulated[row] in regulators:
            table.fail(row, "an earlier regulator has the same regulated_object.")
        bus = transformer.buses[side]
        control = TapControl(
            bus=bus,
            set_point_pu=float(set_volts[row]) / volts[bus],
            band_pu=float(band_volts[row]) / volts[bus],
            compensation_r_ohm=r_ohm[row],
            compensation_x_ohm=x_ohm[row],
        )
        if not 0 < control.set_point_pu < np.inf or not control.band_pu < np.inf:
            table.fail(row, "a regulator in service needs a u_set above 0, and a u_band.")
        regulators[regulated[row]] = _Regulator(ids[row], transformer, control)
    return list(regulators.values())


def _distances_from_sources(network: Network, regulated: set[str]) -> dict[str, float]:
    """Return the fewest regulated transformers between each bus and a source, as stored."""
    opened = {switch.branch for switch in paced(network.switches) if switch.open}
    links = [
        (unit.hv_bus, unit.lv_bus, int(unit.id in regulated))
        for unit in paced(network.transformers)
        if unit.id not in opened
    ]
    links += [
        (line.from_bus, line.to_bus, 0) for line in paced(network.lines) if line.id not in opened
    ]
    links += [(each.from_bus, each.to_bus, 0) for each in paced(network.impedances)]
    links += [
        (switch.bus, switch.other_bus, 0)
        for switch in paced(network.switches)
        if switch.other_bus and not switch.open
    ]

    position = {bus.id: at for at, bus in enumerate(paced(network.buses))}
    weights: dict[tuple[int, int], int] = {}  # the least of parallel links; a 0 is an edge too
    for one, other, weight in paced(links):
        ends = (position[one], position[other])
        weights[ends] = min(weight, weights.get(ends, weight))
    rows_and_columns = np.array(list(weights), np.int32).reshape(-1, 2).T
    size = len(network.buses)
    graph = csr_array((list(weights.values()), rows_and_columns), (size, size), dtype=float)
    sources = [position[source.bus] for source in network.sources]
    distances = dijkstra(graph, directed=False, indices=sources, min_only=True)
    return {bus: distances[at] for bus, at in paced(position.items())}
