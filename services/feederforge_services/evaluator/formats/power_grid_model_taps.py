"""The tap changers of power-grid-model's transformers, with its defaults and its limits."""

import numpy as np

from feederforge.v1.network_pb2 import TapChanger, Transformer
from feederforge_services.base.arrays import Floats
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.tables.table import Table, rows_where


class TapColumns:
    """An entry for each transformer of a table."""

    def __init__(self, table: Table, windings: int) -> None:
        self._table = table
        self._nominal = table.numbers("tap_nom", 0)
        self._at_min = table.numbers("tap_min", np.nan)  # the position with the lowest voltage
        self._at_max = table.numbers("tap_max", np.nan)
        stored = table.numbers("tap_pos", np.nan)
        asked = np.where(np.isnan(stored), self._nominal, stored)
        lowest = np.minimum(self._at_min, self._at_max)
        highest = np.maximum(self._at_min, self._at_max)
        position = np.fmin(np.fmax(asked, lowest), highest)
        self._steps = position - self._nominal

        step_volts = table.numbers("tap_size", np.nan)
        adds_voltage = (self._steps != 0) & (step_volts != 0)
        for attribute in ("tap_size", "tap_min", "tap_max", "tap_side"):
            for row in rows_where(adds_voltage & np.isnan(table.numbers(attribute, np.nan))):
                table.fail(row, f"{attribute} is absent. A tap that is off tap_nom needs it.")
        sides = table.counts("tap_side", optional=True, most=windings - 1)
        direction = np.where(self._at_max > self._at_min, 1, -1)
        ids = table.ids("id")
        self._position = position
        self._volts_per_step = direction * step_volts
        has_side = np.array([side is not None for side in sides], bool)
        self._can_move = has_side & (step_volts > 0)

        self.has_steps = (abs(step_volts) > 0) & (lowest != highest)
        self.impedance_varies = np.zeros(len(table), bool)  # in a figure that has been asked for
        self.side = np.array([side or 0 for side in sides], int)  # the winding, from 0
        self.volts = np.nan_to_num(direction * self._steps * step_volts)  # added to that winding
        self.limited_ids = [ids[row] for row in rows_where(position != asked)]

    def add_changer(self, row: int, unit: Transformer, winding_volts: float) -> None:
        """Give the tapped winding's transformer a row's tap changer, if that can move."""
        ends = (self._at_min[row], self._at_max[row])
        changer = TapChanger(
            on_lv_side=bool(self.side[row]),
            step_percent=100 * float(self._volts_per_step[row]) / float(winding_volts),
            neutral_position=self._nominal[row],
            min_position=np.min(ends),
            max_position=np.max(ends),
            position=self._position[row],
        )
        if self._can_move[row] and tap_changers.is_usable(changer):
            unit.tap_changer.CopyFrom(changer)

    def at_position(self, attribute: str) -> Floats:
        """Return a figure between its values at the nominal tap and at the end of the range."""
        table = self._table
        at_nominal = table.numbers(attribute)
        to_max = self._at_max - self._nominal
        is_towards_max = (self._steps * to_max > 0) & (abs(self._steps) <= abs(to_max))
        reach = np.where(is_towards_max, to_max, self._at_min - self._nominal)
        at_max = table.numbers(f"{attribute}_max", np.nan)
        at_min = table.numbers(f"{attribute}_min", np.nan)
        self.impedance_varies |= (abs(at_max - at_nominal) > 0) | (abs(at_min - at_nominal) > 0)
        at_end = np.where(is_towards_max, at_max, at_min)
        share = np.divide(self._steps, reach, out=np.zeros(len(table)), where=abs(reach) > 0)
        return at_nominal + share * np.nan_to_num(at_end - at_nominal)
