"""Large requests for `size`."""

from functools import partial

import feederforge as ff
from feederforge_services.conductors.genetic import MOST_GENES, GeneticSettings
from tests.support import networks
from tests.support.plans import economics
from tests.support.sites import CABLES

MOST_LINES_TO_BREED = MOST_GENES // GeneticSettings(annealing=True).population
MANY_CABLES = [
    ff.ConductorType(
        id=f"{area} mm2",
        area_mm2=area,
        max_a=75 + area,
        r_ohm_per_km=30 / area,
        x_ohm_per_km=0.1,
        cost_per_km=20_000 + 100 * area,
    )
    for area in range(25, 525)
]


def sizing(suite, buses, cables=CABLES, **options):
    """Return feeders of 100 buses, many of which are below the voltage limit as they are."""
    return partial(
        suite.size,
        networks.generated(buses, ties=buses // 100),
        ff.Catalogue(cables),
        economics(nominal_kv=20),
        limits=ff.Limits(min_voltage_pu=0.98),
        **options,
    )


CASES = {
    "2,000 buses": partial(sizing, buses=2000),
    "24,000 buses": partial(sizing, buses=24_000),
    "30,000 buses": partial(sizing, buses=30_000),
    "2,400 buses, 500 types, 4 circuits": partial(
        sizing, buses=2400, cables=MANY_CABLES, rules=ff.ConductorRules(max_circuits=4)
    ),
    "annealing-ga at its limit": partial(sizing, buses=MOST_LINES_TO_BREED, method="annealing-ga"),
    "ga at its limit": partial(sizing, buses=MOST_LINES_TO_BREED, method="ga"),
}
