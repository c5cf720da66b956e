"""Reads pandapower's tap controllers as data. No class that the file names is ever loaded."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from feederforge.v1.network_pb2 import Finding, TapControl
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings, listed
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frame
from feederforge_services.evaluator.formats.pandapower_json import unwrapped
from feederforge_services.evaluator.formats.pandapower_tap_changers import SIDES, TappedTransformer
from feederforge_services.evaluator.formats.tap_changers import NOT_RUN
from feederforge_services.tables import json_text
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import BOOLEANS, cell_text

TABLE = "controller"
TABLES = {"trafo": "trafo", "trafo3w": "trafo3w", "2W": "trafo", "3W": "trafo3w"}  # by `element`
DISCRETE = "DiscreteTapControl"
CONTINUOUS = "ContinuousTapControl"
DEFAULT_TOLERANCE = 1e-3
MOST_LEVELS = 100  # of one control, as the contract has it
HIGHEST_VOLTAGE_PU = 10  # beyond any set point, and short of an overflow


class _NotRunError(Exception):
    """A controller cannot be run. The message goes on from "because"."""


class _Order(NamedTuple):
    """What a controller asks of one transformer."""

    transformer: str  # its id
    side: str  # whose bus is held
    control: TapControl
    levels: list[float]


def read(controllers: Frame, transformers: dict[str, TappedTransformer]) -> list[Finding]:
    """Give the tap changers their controls. Return why the other controllers cannot be run."""
    not_run: dict[str, list[str]] = defaultdict(list)  # the controllers' ids, by reason
    left_alone: dict[str, list[str]] = defaultdict(list)  # their transformers', likewise
    placed: list[tuple[TapControl, list[float]]] = []
    for row, index in enumerate(controllers.index):
        checkpoint()
        id_ = cell_text(f"{TABLE}:{index}")
        cells = {name: column[row] for name, column in controllers.columns.items()}
        if cells.get("object") is None:
            continue
        try:
            orders = list(_orders(cells))
        except _NotRunError as reason:
            not_run[str(reason)].append(id_)
            continue
        for order in paced(orders):
            try:
                placed.append((_place(order, transformers), order.levels))
            except _NotRunError as reason:
                not_run[str(reason)].append(id_)
                left_alone[str(reason)].append(order.transformer)
    _number_levels(placed)

    warnings = []
    for because, ids in not_run.items():
        on = f" on {listed(left_alone[because])}" if because in left_alone else ""
        message = f"{{each}} is not run{on}, because {because}. It is kept in network.json."
        warnings += findings(NOT_RUN, message, dict.fromkeys(ids))
    return warnings


def _orders(cells: dict[str, Any]) -> Iterator[_Order]:
    """Yield what a row of the controller table asks of each of its transformers."""
    kind = _class_of(cells["object"])
    attributes = unwrapped(cells["object"])
    if not isinstance(attributes, dict):
        raise _NotRunError("it is damaged")
    if not _flag(cells.get("in_service", True), "in_service"):
        raise _NotRunError("it is out of service")
    element = _first_of(attributes, "element", "trafotable", "trafotype")
    table = "trafo" if element is None else TABLES.get(str(element))
    if table is None:
        raise _not_valid("element")
    side = attributes.get("side", "lv")
    if side not in SIDES[table]:
        raise _not_valid("side")
    levels = _numbers(cells.get("level", 0), "level")
    if len(levels) > MOST_LEVELS:
        raise _not_valid("level")

    indices = _numbers(_first_of(attributes, "element_index", "tid"), "element_index")
    read_controls = _discrete_controls if kind == DISCRETE else _continuous_controls
    for index, control in zip(indices, read_controls(attributes, len(indices)), strict=True):
        yield _Order(f"{table}:{cell_text(index)}", side, control, levels)


def _class_of(entry: Any) -> str:
    """Return which of pandapower's two tap controllers an object is. A subclass is neither."""
    if not isinstance(entry, dict):
        raise _NotRunError("it is damaged")
    is_pandapowers = str(entry.get("_module")).startswith("pandapower.")
    if not is_pandapowers or entry.get("_class") not in (DISCRETE, CONTINUOUS):
        raise _NotRunError(f"only pandapower's own {DISCRETE} and {CONTINUOUS} are")
    return str(entry["_class"])


def _discrete_controls(attributes: dict[str, Any], count: int) -> Iterator[TapControl]:
    lower = _per_transformer(_first_of(attributes, "vm_lower_pu", "u_lower"), "vm_lower_pu", count)
    upper = _per_transformer(_first_of(attributes, "vm_upper_pu", "u_upper"), "vm_upper_pu", count)
    for low, high in paced(zip(lower, upper, strict=True)):
        if low > high or not high:
            raise _not_valid("vm_upper_pu")
        yield TapControl(set_point_pu=(low + high) / 2, band_pu=high - low)


def _continuous_controls(attributes: dict[str, Any], count: int) -> Iterator[TapControl]:
    set_points = _per_transformer(_first_of(attributes, "vm_set_pu", "u_set"), "vm_set_pu", count)
    tolerances = _per_transformer(attributes.get("tol", DEFAULT_TOLERANCE), "tol", count)
    is_bounded = _flag(attributes.get("check_tap_bounds", True), "check_tap_bounds")
    for set_point, tolerance in paced(zip(set_points, tolerances, strict=True)):
        if not set_point:
            raise _not_valid("vm_set_pu")
        yield TapControl(
            set_point_pu=set_point,
            band_pu=2 * tolerance * set_point,
            continuous=True,
            unbounded=not is_bounded,
        )


def _place(order: _Order, transformers: dict[str, TappedTransformer]) -> TapControl:
    """Give a transformer its control, and return that as it stands in the network."""
    transformer = transformers.get(order.transformer)
    if transformer is None:
        raise _NotRunError("the file has no such transformer")
    if transformer.why_not_run or transformer.unit is None:
        raise _NotRunError(transformer.why_not_run)
    has_three_windings = len(transformer.buses) == 3
    if has_three_windings and transformer.tap_side not in ("hv", order.side):
        raise _NotRunError("a tap on the mv or lv winding can only hold that winding's bus")
    changer = transformer.unit.tap_changer
    if changer.HasField("control"):
        raise _NotRunError("an earlier controller moves the same tap")
    changer.control.CopyFrom(order.control)
    changer.control.bus = transformer.buses[order.side]
    return changer.control


def _number_levels(placed: list[tuple[TapControl, list[float]]]) -> None:
    """Give the controls whole numbers for their levels, in the same order. 0 stays 0."""
    in_order = sorted({0.0}.union(*(levels for _, levels in paced(placed))))
    numbers = {level: number for number, level in enumerate(in_order, start=-in_order.index(0))}
    for control, levels in paced(placed):
        control.levels.extend(sorted({numbers[level] for level in levels}))


def _first_of(attributes: dict[str, Any], *names: str) -> Any:
    """Return an attribute under its name in pandapower 3, or else under an earlier one."""
    return next((attributes[name] for name in names if attributes.get(name) is not None), None)


def _per_transformer(entry: Any, name: str, count: int) -> list[float]:
    """Return a figure in per unit for each transformer. One figure may stand for all."""
    values = _numbers(entry, name)
    if len(values) not in (1, count) or min(values) < 0 or max(values) > HIGHEST_VOLTAGE_PU:
        raise _not_valid(name)
    return values if len(values) == count else values * count


def _numbers(entry: Any, name: str) -> list[float]:
    """Return the finite numbers in a number, a list, an array or a Series. There must be one."""
    content = unwrapped(entry)
    if isinstance(content, str):  # as a workbook holds a list
        content = json_text.parse_or(content, default=None)
    if isinstance(content, dict):
        content = content.get("data")
    members = content if isinstance(content, list) else [content]
    values = [as_number(unwrapped(member)) for member in paced(members)]
    if not values or not all(map(math.isfinite, values)):
        raise _not_valid(name)
    return values


def _flag(entry: Any, name: str) -> bool:
    flag = BOOLEANS.get(cell_text(unwrapped(entry)).lower())
    if flag is None:
        raise _not_valid(name)
    return flag


def _not_valid(name: str) -> _NotRunError:
    return _NotRunError(f"its {name} is missing or not valid")
