"""Writes an answer into a copy of the pandapower network that it was found for."""

import copy
import math
from typing import Any

from feederforge.errors import InputError
from feederforge.v1.conductors_pb2 import PlanResult
from feederforge.v1.reconfiguration_pb2 import Configuration, ReconfigureResult, RestoreResult


def apply(answer: ReconfigureResult | RestoreResult | Configuration | PlanResult, net: Any) -> Any:
    """A copy of a pandapowerNet with the answer's switch states, or with its new conductors."""
    net = copy.deepcopy(net)
    if isinstance(answer, PlanResult):
        _replace_lines(answer, net)
        return net
    if not isinstance(answer, Configuration) and not answer.HasField("best"):
        raise InputError("The result has no answer to apply.")
    table, column = ("switch", "closed") if len(net.switch) else ("line", "in_service")
    state = answer if isinstance(answer, Configuration) else answer.best
    net[table][column] = ~net[table].index.isin([_index(net, table, id_) for id_ in state.open])
    for id_ in getattr(answer, "lost_sources", ()):
        table = "gen" if id_.startswith("gen:") else "ext_grid"
        net[table].loc[_index(net, table, id_), "in_service"] = False
    return net


def _index(net: Any, table: str, id_: str) -> int:
    kind, _, number = id_.partition(":")
    if kind != table or not number.lstrip("-").isdecimal() or int(number) not in net[table].index:
        raise InputError(f"The answer names {id_!r}, which is no {table} of this network.")
    return int(number)


def _replace_lines(answer: PlanResult, net: Any) -> None:
    for planned, line in zip(answer.lines, answer.network.lines, strict=True):
        row, km, circuits = _index(net, "line", line.id), line.length_km, planned.circuits
        if not planned.existing:
            cells = {
                "std_type": planned.conductor,
                "r_ohm_per_km": line.r_ohm * circuits / km,
                "x_ohm_per_km": line.x_ohm * circuits / km,
                "c_nf_per_km": line.b_us / (2e-3 * math.pi * net.f_hz * km * circuits),
                "g_us_per_km": 0.0,
                "max_i_ka": line.max_a / circuits / 1e3,
                "df": 1.0,
                "parallel": circuits,
            }
            for column, value in cells.items():
                net.line.loc[row, column] = value
