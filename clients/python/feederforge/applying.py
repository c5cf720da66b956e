"""Writes an answer into a copy of the network that it was found for."""

import copy
import math
from collections.abc import Iterable
from typing import Any

from feederforge.errors import InputError
from feederforge.inputs import Network
from feederforge.transport.fault_columns import (
    CURTAILED_TO_MW,
    LEFT_OPEN,
    curtailed_rows,
    marked_rows,
)
from feederforge.v1 import network_pb2
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.reconfiguration_pb2 import Configuration, ReconfigureResult, RestoreResult


def apply(answer: ReconfigureResult | RestoreResult | Configuration | PlanResult, net: Any) -> Any:
    """Return a copy of a pandapowerNet with the answer's switch states or new conductors.

    After a restoration, the copy has the standing faults and the normal state too.
    """
    net = copy.deepcopy(net)
    if isinstance(answer, PlanResult):
        _replace_lines(net, answer)
    elif isinstance(answer, Configuration):
        _set_switches(net, answer.open)
    else:
        _set_switches(net, _best(answer).open)
    if isinstance(answer, RestoreResult):
        _set_sources(net, answer.returned_sources, in_service=True)
        _set_sources(net, _lost_sources(answer), in_service=False)
        _write_fault_columns(net, answer)
    elif isinstance(answer, ReconfigureResult):
        _write_marks(net, _switch_table(net), LEFT_OPEN, set(answer.left_open) or None)
    return net


def after(network: Network, result: ReconfigureResult | RestoreResult) -> Network:
    """Return a copy of a network as it is once the result's switching order has been followed."""
    open_ids = set(_best(result).open)
    unknown = open_ids.difference(network.switch_ids)
    if unknown:
        raise InputError(f"The answer names {min(unknown)!r}, which is no switch of this network.")
    message = copy.deepcopy(network.message)
    for switch in message.switches:
        switch.open = switch.id in open_ids
    if isinstance(result, RestoreResult):
        _copy_outage(message, result)
    elif result.left_open or message.standing_faults.left_open:
        message.standing_faults.left_open[:] = result.left_open
    return Network(message, network.warnings)


def _best(result: ReconfigureResult | RestoreResult) -> Configuration:
    if not result.HasField("best"):
        raise InputError("The result has no answer to apply.")
    return result.best


def _lost_sources(result: RestoreResult) -> set[str]:
    return {*result.lost_sources, *result.standing_faults.lost_sources}


def _copy_outage(message: network_pb2.Network, result: RestoreResult) -> None:
    """Give a network the standing faults, normal state and sources that a restoration leaves."""
    message.ClearField("standing_faults")
    if result.HasField("standing_faults"):
        message.standing_faults.CopyFrom(result.standing_faults)
    message.ClearField("normal_state")
    if result.HasField("normal_state"):
        message.normal_state.CopyFrom(result.normal_state)
    lost = _lost_sources(result)
    for source in message.sources:
        id_ = source.id or source.bus
        if id_ in lost:
            source.out_of_service = True
        elif id_ in result.returned_sources:
            source.out_of_service = False


def _row_of(net: Any, table: str, id_: str) -> int:
    """Return the index that an id such as "line:5" has in its table."""
    kind, _, number = id_.partition(":")
    if kind != table or not number.lstrip("-").isdecimal() or int(number) not in net[table].index:
        raise InputError(f"The answer names {id_!r}, which is no {table} of this network.")
    return int(number)


def _set_switches(net: Any, open_ids: Iterable[str]) -> None:
    """Open these and close the rest. In a network without switches, the lines stand for them."""
    table = _switch_table(net)
    column = "closed" if table == "switch" else "in_service"
    open_rows = [_row_of(net, table, id_) for id_ in open_ids]
    net[table][column] = ~net[table].index.isin(open_rows)


def _set_sources(net: Any, ids: Iterable[str], *, in_service: bool) -> None:
    for id_ in ids:
        table = "gen" if id_.startswith("gen:") else "ext_grid"
        net[table].loc[_row_of(net, table, id_), "in_service"] = in_service


def _switch_table(net: Any) -> str:
    return "switch" if len(net.switch) else "line"


def _write_marks(net: Any, table: str, column: str, ids: set[str] | None) -> None:
    """Make a column true in these rows, or remove it for None."""
    if ids is not None:
        net[table][column] = net[table].index.isin([_row_of(net, table, id_) for id_ in ids])
    elif column in net[table]:
        del net[table][column]


def _write_fault_columns(net: Any, result: RestoreResult) -> None:
    normal = result.normal_state if result.HasField("normal_state") else None
    marks = marked_rows(result.standing_faults, normal, _switch_table(net))
    for (table, column), ids in marks.items():
        _write_marks(net, table, column, ids)
    for table, limits_mw in curtailed_rows(result.standing_faults).items():
        if CURTAILED_TO_MW in net[table]:
            del net[table][CURTAILED_TO_MW]
        for id_, limit_mw in limits_mw.items():
            net[table].loc[_row_of(net, table, id_), CURTAILED_TO_MW] = limit_mw


def _replace_lines(net: Any, answer: PlanResult) -> None:
    for planned, line in zip(answer.lines, answer.network.lines, strict=True):
        row = _row_of(net, "line", line.id)
        if planned.existing:
            continue
        km = line.length_km
        circuits = planned.circuits
        derating = line.derating or 1.0
        cells = {
            "std_type": planned.conductor,
            "r_ohm_per_km": line.r_ohm * circuits / km,
            "x_ohm_per_km": line.x_ohm * circuits / km,
            "c_nf_per_km": line.b_us / (2e-3 * math.pi * net.f_hz * km * circuits),
            "g_us_per_km": 0.0,
            "max_i_ka": line.max_a / derating / circuits / 1e3,
            "df": derating,
            "parallel": circuits,
        }
        for column, value in cells.items():
            net.line.loc[row, column] = value
