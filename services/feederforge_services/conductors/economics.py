"""What a network costs in a year, and the load cases that it must carry."""

import math

import numpy as np

from feederforge.transport.feed_in import LOW_LOAD_SHARE
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Profiles


class Economics:
    """A request's economics as factors. Load factors are on the loads as given.

    `peak` is the load factor of the heaviest year and `lightest` that of the lightest; one of the two
    is today. `typical` is the one whose loss has the annuity of all the years' losses. `feed_in` goes
    with full generation in the lightest year, and is None without such a case.
    """

    def __init__(
        self, given: pb.Economics, *, peak_is_worst: bool, needs_feed_in_case: bool = False
    ) -> None:
        """`peak_is_worst` says that limits which hold at one load are sure to hold at any less."""
        years = np.arange(1, given.years + 1)
        discount = (1 + given.interest_per_year) ** -years
        growth = (1 + given.growth_per_year) ** years
        self.recovery_factor = float(1 / discount.sum())  # this form holds at 0 % too
        self.loss_hours = given.loss_hours
        self.loss_price = given.loss_hours * given.price_per_kwh  # a year, for a kW of peak loss
        self.coincidence = given.coincidence or 1.0
        self.peak = self.coincidence * max(float(growth[-1]), 1.0)
        self.lightest = self.coincidence * min(float(growth[-1]), 1.0)
        self.typical = self.coincidence * float(np.sqrt(growth**2 @ discount / discount.sum()))
        if math.isclose(self.typical, self.peak, rel_tol=1e-12):
            self.typical = self.peak
        self._needs_both_years = not peak_is_worst and self.lightest != self.peak

        self._feed_in_share: float | None = None
        if given.HasField("feed_in_load_factor"):
            self._feed_in_share = given.feed_in_load_factor
        elif needs_feed_in_case:
            self._feed_in_share = LOW_LOAD_SHARE

    @property
    def feed_in(self) -> float | None:
        return None if self._feed_in_share is None else self._feed_in_share * self.lightest

    def load_cases(self, scale: float = 1.0) -> Profiles:
        """Return the cases in which limits must hold, with the loads scaled. The first gives the loss.

        If there are feed-in cases, they alone have generation.
        """
        cases = Profiles()

        def add(id_: str, load: float, generation: float, hours: float = 0) -> None:
            cases.snapshots.add(
                id=id_, hours=hours, load_factor=load * scale, generation_factor=generation
            )

        share = self._feed_in_share
        generation = 1.0 if share is None else 0.0
        add("losses", self.typical, generation, hours=1)
        if self.peak != self.typical:
            add("peak", self.peak, generation)
        if self._needs_both_years:
            add("peak of the lightest year", self.lightest, generation)
        if share is not None:
            add("feed-in", share * self.lightest, 1)
        if share and self._needs_both_years:
            add("feed-in of the heaviest year", share * self.peak, 1)
        return cases
