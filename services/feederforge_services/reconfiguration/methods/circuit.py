"""The physics that the bounds relax, as arrays over the fed buses."""

from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints


@dataclass(frozen=True)
class Circuit:
    """Per unit. Voltages are squared, and shunts are the power drawn at 1 pu."""

    low: Floats  # per bus; a source's equals its high
    high: Floats
    is_source: Flags
    power: Complexes
    current_load: Complexes
    shunt: Complexes
    stub_loss: Floats  # per bus: the loss at 1 pu of branches that are always open at the far end
    ends: Ints  # per edge
    z: Complexes
    gain: Floats  # the squared voltage behind the ideal ratio, over the from bus's
    end_shunts: Complexes  # (edges, 2), each at its own bus's voltage
    stubs: Complexes  # (edges, 2): what it would draw there, if open at the other end only
    counts_loss: Flags
    max_current: Floats  # squared, in the series impedance; infinite if unknown
    can_open: Flags
    on_kept_loop: Flags
    is_chord: Flags  # closes a kept loop, and so is nobody's way to the source
    open_operations: Ints  # the least that opening it adds to all_closed_operations
    all_closed_operations: int

    def drawn(self, part: str) -> tuple[Floats, Floats]:
        """The least and most that each bus can draw with its branches' shunts: "real" or "imag"."""
        terms = [(self.power, 0.0), (self.current_load, 0.5), (self.shunt, 1.0)]
        extremes = np.array(
            [[getattr(c, part) * v**n for v in (self.low, self.high)] for c, n in terms]
        )
        least, most = extremes.min(axis=1).sum(axis=0), extremes.max(axis=1).sum(axis=0)
        closed, stub = getattr(self.end_shunts, part), getattr(self.stubs, part)
        opened = [np.where(self.can_open[:, None], value, closed) for value in (stub, 0.0)]
        cases = np.array(
            [value * v[self.ends] for value in (closed, *opened) for v in (self.low, self.high)]
        )
        np.add.at(least, self.ends, cases.min(axis=0))
        np.add.at(most, self.ends, cases.max(axis=0))
        return least, most
