"""One network whose lines are to be sized, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feederforge.v1.conductors_pb2 import PlanRequest, SizeRequest
from feederforge.v1.network_pb2 import Limits, Network, Profiles
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.catalogue import Catalogue
from feederforge_services.conductors.economics import Economics
from feederforge_services.conductors.sizing.choices import Choices
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import base_amperes
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.network.supply_tree import SupplyTree

SECONDS_PER_LINE_AND_OPTION = 1e-7  # nominal


def table_seconds(request: PlanRequest | SizeRequest, lines: int) -> float:
    """Return about how long it takes to fill the tables, or to fit a model to them."""
    options = len(request.catalogue) * (request.rules.max_circuits or 1)
    return lines * options * SECONDS_PER_LINE_AND_OPTION


@dataclass(frozen=True)
class SizingSettings:
    """What all the networks of one request share."""

    economics: Economics
    catalogue: Catalogue
    limits: Limits
    outage_limits: Limits
    load_cases: Callable[[float], Profiles]  # with the loads scaled; their hours weigh the loss


class SizingProblem:
    """Tables have a row for each of `lines`, and a column for each option and for keeping."""

    def __init__(
        self,
        settings: SizingSettings,
        network: Network,
        grid: Grid,
        *,
        lines: Ints,
        can_keep: Flags,
        cost_factor: Floats,
        outage_states: Sequence[Sequence[int]] = (),
    ) -> None:
        """`lines` are positions in the network. An outage state lists the switches to toggle."""
        self.settings = settings
        self.network = network
        self.grid = grid
        self.lines = lines
        self.outage_states = outage_states
        self.load_cases = settings.load_cases(1.0)
        self.snapshots = snapshots_of(grid, self.load_cases)
        self.tree = SupplyTree.of(grid, grid.switches.open)
        self._row_of_edge = np.full(len(grid.edges) + 1, -1)  # the last entry stands for edge -1
        self._row_of_edge[lines] = np.arange(len(lines))

        catalogue = settings.catalogue
        pi_models = grid.edges.pi_models
        km = grid.edges.length_km[lines, None]
        kv = grid.buses.kv[grid.edges.ends[lines, 0], None]
        self.base_a = base_amperes(kv)
        new_max_a = catalogue.max_a * grid.edges.derating[lines, None]
        self.max_a = np.column_stack([new_max_a, pi_models.max_a[lines, 0]])
        new_price = catalogue.cost_per_km * km * cost_factor[:, None]
        self.price = np.column_stack([new_price, np.zeros(len(lines))])
        self.choices = Choices(
            investment=self.price * settings.economics.recovery_factor,
            offered=np.column_stack([self._within_current_density(), can_keep]),
            r=np.column_stack([catalogue.r_ohm_per_km * km / kv**2, pi_models.z.real[lines]]),
            x=np.column_stack([catalogue.x_ohm_per_km * km / kv**2, pi_models.z.imag[lines]]),
            area=np.append(catalogue.area_mm2, 0),
            type_of=np.append(catalogue.type_of, -1),
            feeding_line=self._feeding_lines() if catalogue.taper else np.full(len(lines), -1),
            max_types=catalogue.max_types,
        )
        checkpoint()

    def line_to(self, tree: SupplyTree) -> Ints:
        """Return, for each bus, the row of the line that feeds it, or -1 if that has no options."""
        return self._row_of_edge[tree.edge]

    def by_line(self, of_buses: np.ndarray, default: float = 0) -> np.ndarray:
        """Give each line the value of the bus that it feeds. One that feeds none gets the default."""
        line = self.line_to(self.tree)
        values = np.full(len(self.lines), default, of_buses.dtype)
        values[line[line >= 0]] = of_buses[line >= 0]
        return values

    def overload(self, amperes: Floats, limits: Limits) -> Floats:
        """Return how far each option is overloaded, per unit, if its line carries this current."""
        _, _, max_loading_percent = self.grid.limits(limits)
        max_loading = max_loading_percent[self.lines, None] / 100
        return np.maximum(amperes[:, None] / self.max_a - max_loading, 0)

    def _within_current_density(self) -> Flags:
        catalogue = self.settings.catalogue
        peak = abs(self.tree.sum_beyond(self.grid.buses.load)) * self.settings.economics.peak
        least_area = self.by_line(peak)[:, None] * self.base_a / catalogue.max_a_per_mm2
        return least_area <= catalogue.area_mm2 * (1 + 1e-9)

    def _feeding_lines(self) -> Ints:
        """Return the row of the line that feeds each line, looking through couplers, or else -1."""
        tree = self.tree
        line = self.line_to(tree)
        coupled = np.append(self.grid.edges.is_coupler, False)[tree.edge]
        for bus in tree.order[coupled[tree.order]].tolist():
            line[bus] = line[tree.parent[bus]]
        return self.by_line(line[tree.parent], default=-1)
