"""Large requests for `size`."""

from functools import partial

import feederforge as ff
from feederforge_services.conductors.genetic import MOST_GENES, GeneticSettings
from tests.support import networks
from tests.support.plans import economics
from tests.support.sites import CABLES

MOST_LINES_TO_BREED = MOST_GENES // GeneticSettings(annealing=True).population


def sizing(suite, buses, **options):
    """Return feeders of 100 buses, many of which are below the voltage limit as they are."""
    return partial(
        suite.size,
        networks.generated(buses, ties=buses // 100),
        ff.Catalogue(CABLES),
        economics(nominal_kv=20),
        limits=ff.Limits(min_voltage_pu=0.98),
        **options,
    )


CASES = {
    "2,000 buses": partial(sizing, buses=2000),
    "24,000 buses": partial(sizing, buses=24_000),
    "30,000 buses": partial(sizing, buses=30_000),
    "annealing-ga at its limit": partial(sizing, buses=MOST_LINES_TO_BREED, method="annealing-ga"),
    "ga at its limit": partial(sizing, buses=MOST_LINES_TO_BREED, method="ga"),
}
