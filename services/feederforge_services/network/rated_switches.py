"""The switches that have a rating, and the currents that load them."""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class RatedSwitches:
    """An entry for each switch that has a `max_a`, in the network's order."""

    switch: Ints  # its position among all switches
    edge: Ints
    ends: Flags  # (switches, 2): the ends of its edge whose current it carries
    max_a: Floats

    def __len__(self) -> int:
        return len(self.switch)

    def least_at_ends(self, edge_count: int) -> Floats:
        """Return the least rating at each end of each edge. It is infinite where there is none."""
        least = np.full((edge_count, 2), np.inf)
        np.minimum.at(least, self.edge, np.where(self.ends, self.max_a[:, None], np.inf))
        return least

    def currents_a(self, end_amperes: Floats) -> Floats:
        """Return each one's current, from those at the edges' ends, which are (..., edges, 2)."""
        return (end_amperes[..., self.edge, :] * self.ends).max(axis=-1)

    def loadings_percent(self, currents_a: Floats) -> Floats:
        """Return each one's loading at these currents."""
        return 100 * currents_a / self.max_a

    def sum_of_worst(self, excess: Floats) -> float:
        """Add up the switches' overloads. Of those on one edge, only the largest counts."""
        worst = np.zeros(self.edge.max(initial=0) + 1)
        np.maximum.at(worst, self.edge, excess)
        return float(worst.sum())
