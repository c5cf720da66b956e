"""Large requests for `plan`."""

from functools import partial

import feederforge as ff
from feederforge_services.conductors.genetic import MOST_GENES
from feederforge_services.conductors.plan.methods.genetic import MOST_POINTS
from tests.support.plans import economics
from tests.support.sites import CABLES, scattered

LOADS_PER_SUBSTATION = 125


def town(loads):
    """Return scattered loads of 20 to 80 kVA, with as many substations as they need."""
    site = scattered(loads, substations=max(loads // LOADS_PER_SUBSTATION, 1))
    for point in site.message.points:
        point.kva /= 5
    return site


def planning(suite, loads, **options):
    return partial(suite.plan, town(loads), ff.Catalogue(CABLES), economics(), **options)


def breeding(suite, method):
    """Return the most points, in the largest generations that a request may ask for."""
    population = min(MOST_GENES // (2 * MOST_POINTS), 10_000)
    return planning(suite, MOST_POINTS - 1, method=method, population=population)


CASES = {
    "5,000 loads": partial(planning, loads=5000),
    "N-1, 2,000 loads": partial(planning, loads=2000, n_minus_1=True),
    "N-1, 12,000 loads": partial(planning, loads=12_000, n_minus_1=True),
    "N-1, 20,000 loads": partial(planning, loads=20_000, n_minus_1=True),
    "annealing-ga at its limit": partial(breeding, method="annealing-ga"),
    "ga at its limit": partial(breeding, method="ga"),
}
