"""Keeps the range and step of pandapower's tap changers, so that a control can move them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Network, TapChanger, Transformer
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.evaluator.formats.elements import WINDINGS
from feederforge_services.evaluator.formats.pandapower_tables import PandapowerTables, in_service
from feederforge_services.tables.json_text import as_number

SIDES = {"trafo": ("hv", "lv"), "trafo3w": WINDINGS}  # by table
RATIO_TYPES = ("Ratio", "Symmetrical")


class TappedTransformer(NamedTuple):
    """A row of the table trafo or trafo3w, as a controller sees it."""

    buses: dict[str, str]  # by side
    tap_side: str
    unit: Transformer | None  # which has the tap changer, if one is kept
    why_not_run: str  # empty if pandapower's controllers move its tap as ours do
    has_steps: bool  # it is in service, with tap steps of any kind


def read(network: Network, tables: PandapowerTables) -> dict[str, TappedTransformer]:
    """Give the network's transformers their tap changers, and return every row by its id."""
    units = {unit.id: unit for unit in paced(network.transformers)}
    transformers = {}
    for name, sides in SIDES.items():
        table = tables[name]
        buses = {side: tables.buses(name, f"{side}_bus") for side in sides}
        tap_sides = table.texts("tap_side")
        is_tabulated = table.flags("tap_dependency_table", default=False)
        at_star = np.zeros(len(table), bool)
        if name == "trafo3w":
            at_star = table.flags("tap_at_star_point", default=False)
        kinds = table.texts("tap_changer_type")
        has_steps = is_tabulated.copy()
        for column in ("tap_step_percent", "tap_step_degree"):
            has_steps |= table.numbers(column, 0) != 0
        has_steps &= in_service(table)

        for row, (id_, changer) in enumerate(
            paced(zip(tables.ids(name), _changers(tables, name), strict=True))
        ):
            side = tap_sides[row]
            unit = None
            if is_tabulated[row]:
                why_not_run = "the tap's steps come from a table"
            elif at_star[row]:
                why_not_run = "the tap is at the star point"
            elif kinds[row] and kinds[row] not in RATIO_TYPES:
                why_not_run = "the tap_changer_type is neither Ratio nor Symmetrical"
            elif side not in sides or not tap_changers.is_usable(changer):
                why_not_run = "the tap's side, step, neutral or range is empty or not valid"
            else:
                unit = units[f"{id_}:{side}" if name == "trafo3w" else id_]
                unit.tap_changer.CopyFrom(changer)
                why_not_run = "the tap has no tap_changer_type" if changer.ignored else ""
            transformers[id_] = TappedTransformer(
                buses={side: buses[side][row] for side in sides},
                tap_side=side,
                unit=unit,
                why_not_run=why_not_run,
                has_steps=bool(has_steps[row]),
            )
    return transformers


def _changers(tables: PandapowerTables, name: str) -> Iterator[TapChanger]:
    """Yield each row's first tap changer, with NaN for what it lacks."""
    table = tables[name]
    sides = table.texts("tap_side")
    kinds = table.texts("tap_changer_type")
    step_percent = table.numbers("tap_step_percent", 0)
    step_degree = table.numbers("tap_step_degree", 0)
    neutral = table.numbers("tap_neutral", np.nan)
    position = table.numbers("tap_pos", np.nan)
    lowest = table.cells("tap_min")  # a power flow needs no range, so a wrong one is not refused
    highest = table.cells("tap_max")
    for row in range(len(table)):
        yield TapChanger(
            on_lv_side=sides[row] != "hv",
            step_percent=step_percent[row],
            step_degree=step_degree[row],
            neutral_position=neutral[row],
            min_position=as_number(lowest[row]),
            max_position=as_number(highest[row]),
            position=neutral[row] if math.isnan(position[row]) else position[row],
            ignored=not kinds[row],
        )
