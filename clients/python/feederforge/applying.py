"""Writes an answer into a copy of the pandapower network that it was found for."""

import copy
import math
from collections.abc import Iterable
from typing import Any

from feederforge.errors import InputError
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.reconfiguration_pb2 import Configuration, ReconfigureResult, RestoreResult


def apply(answer: ReconfigureResult | RestoreResult | Configuration | PlanResult, net: Any) -> Any:
    """Return a copy of a pandapowerNet with the answer's switch states or new conductors."""
    net = copy.deepcopy(net)
    if isinstance(answer, PlanResult):
        _replace_lines(net, answer)
    elif isinstance(answer, Configuration):
        _set_switches(net, answer.open)
    elif answer.HasField("best"):
        _set_switches(net, answer.best.open)
    else:
        raise InputError("The result has no answer to apply.")
    if isinstance(answer, RestoreResult):
        _take_out_sources(net, answer.lost_sources)
    return net


def _row_of(net: Any, table: str, id_: str) -> int:
    """Return the index that an id such as "line:5" has in its table."""
    kind, _, number = id_.partition(":")
    if kind != table or not number.lstrip("-").isdecimal() or int(number) not in net[table].index:
        raise InputError(f"The answer names {id_!r}, which is no {table} of this network.")
    return int(number)


def _set_switches(net: Any, open_ids: Iterable[str]) -> None:
    """Open these and close the rest. In a network without switches, the lines stand for them."""
    table, column = ("switch", "closed") if len(net.switch) else ("line", "in_service")
    open_rows = [_row_of(net, table, id_) for id_ in open_ids]
    net[table][column] = ~net[table].index.isin(open_rows)


def _take_out_sources(net: Any, ids: Iterable[str]) -> None:
    for id_ in ids:
        table = "gen" if id_.startswith("gen:") else "ext_grid"
        net[table].loc[_row_of(net, table, id_), "in_service"] = False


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
