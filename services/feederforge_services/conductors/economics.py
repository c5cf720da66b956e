"""What a network costs in a year, and the load cases that it must carry."""

import math

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Profiles

DEFAULT_FEED_IN_LOAD_FACTOR = 0.25


class Economics:
    """A request's economics as factors. Load factors are on the loads as given.

    `peak` is the load factor of the heaviest year, and `typical` the one whose loss has the annuity
    of all the years' losses. `feed_in` goes with full generation, and is None without such a case.
    """

    def __init__(self, given: pb.Economics, *, needs_feed_in_case: bool = False) -> None:
        years = np.arange(1, given.years + 1)
        discount = (1 + given.interest_per_year) ** -years
        growth = (1 + given.growth_per_year) ** years
        self.recovery_factor = float(1 / discount.sum())  # this form holds at 0 % too
        self.loss_price = given.loss_hours * given.price_per_kwh  # a year, for a kW of peak loss
        self.coincidence = given.coincidence or 1.0
        self.peak = self.coincidence * max(float(growth[-1]), 1.0)
        self.typical = self.coincidence * float(np.sqrt(growth**2 @ discount / discount.sum()))
        if math.isclose(self.typical, self.peak, rel_tol=1e-12):
            self.typical = self.peak

        self.feed_in: float | None = None
        if given.HasField("feed_in_load_factor"):
            self.feed_in = given.feed_in_load_factor * self.coincidence
        elif needs_feed_in_case:
            self.feed_in = DEFAULT_FEED_IN_LOAD_FACTOR * self.coincidence

    def load_cases(self, scale: float = 1.0) -> Profiles:
        """Return the cases in which limits must hold, with the loads scaled. The first gives the loss.

        If there is a feed-in case, it alone has generation.
        """
        cases = Profiles()
        generation = 1.0 if self.feed_in is None else 0.0
        cases.snapshots.add(
            id="losses", hours=1, load_factor=self.typical * scale, generation_factor=generation
        )
        if self.peak != self.typical:
            cases.snapshots.add(
                id="peak", load_factor=self.peak * scale, generation_factor=generation
            )
        if self.feed_in is not None:
            cases.snapshots.add(id="feed-in", load_factor=self.feed_in * scale, generation_factor=1)
        return cases
