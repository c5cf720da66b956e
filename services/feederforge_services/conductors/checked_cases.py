"""The load cases of the final check, worked out from the request and not by the search's code."""

import math

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Profiles

FEED_IN_SHARE = 0.25  # unless the request gives one


def heaviest_growth(economics: pb.Economics) -> float:
    """Return the heaviest year's load over today's."""
    return max(_growth_by_year(economics))


def cases_to_check(request: pb.PlanRequest | pb.SizeRequest, feeds_in: bool = False) -> Profiles:
    """Return the cases in which the result's network must keep its limits. The first gives the loss.

    `feeds_in` says that a network to size needs a feed-in case, even if the request gives no share.
    """
    economics = request.economics
    share = economics.feed_in_load_factor if economics.HasField("feed_in_load_factor") else None
    growth = _growth_by_year(economics)
    heaviest = max(growth)
    lightest = min(growth)
    both_years = lightest != heaviest
    if isinstance(request, pb.PlanRequest):
        today = 1.0  # a plan's network has the coincidence in its loads
        generates = any(point.generation_kw for point in request.site.points)
        if generates and share is None:
            share = FEED_IN_SHARE
        if not generates and not any(conductor.c_nf_per_km for conductor in request.catalogue):
            both_years = False  # radial lines that only feed loads are worst off at the peak
    else:
        today = economics.coincidence or 1.0
        if feeds_in and share is None:
            share = FEED_IN_SHARE

    generation_at_peak = 1 if share is None else 0
    for_losses = _growth_for_losses(economics)
    cases = {"losses": (for_losses, generation_at_peak)}
    if not math.isclose(heaviest, for_losses, rel_tol=1e-12):
        cases["peak"] = (heaviest, generation_at_peak)
    if both_years:
        cases["peak of the lightest year"] = (lightest, generation_at_peak)
    if share is not None:
        cases["feed-in"] = (share * lightest, 1)
    if share and both_years:
        cases["feed-in of the heaviest year"] = (share * heaviest, 1)

    profiles = Profiles()
    for id_, (load, generation) in cases.items():
        profiles.snapshots.add(id=id_, load_factor=today * load, generation_factor=generation)
    profiles.snapshots[0].hours = 1
    return profiles


def _growth_by_year(economics: pb.Economics) -> list[float]:
    """Return each year's load over today's. Today is year 0."""
    return [(1 + economics.growth_per_year) ** year for year in range(economics.years + 1)]


def _growth_for_losses(economics: pb.Economics) -> float:
    """Return the one load, over today's, whose loss has the same present value as all the years'."""
    growth = _growth_by_year(economics)
    years = range(1, economics.years + 1)
    worth = {year: (1 + economics.interest_per_year) ** -year for year in years}
    return math.sqrt(sum(worth[year] * growth[year] ** 2 for year in years) / sum(worth.values()))
