"""The catalogue, prices and networks that several tests of plan and size share."""

import feederforge as ff
from tests.support import networks
from tests.support.plans import economics
from tests.support.sites import CABLES

CATALOGUE = ff.Catalogue(CABLES)
# What follows from `economics()` as it comes: 20 years at 5 %, and 2,000 hours at 0.15 a kWh.
ANNUITY_FACTOR = 0.05 * 1.05**20 / (1.05**20 - 1)
COST_PER_KW_LOST = 0.15 * 2000


def plan_yangling(suite, loss_hours=2000, **options):
    """Plan the Yangling example at its own prices."""
    prices = economics(years=15, interest_per_year=0.07, price_per_kwh=0.55, loss_hours=loss_hours)
    folder = networks.EXAMPLES / "yangling"
    return suite.plan(suite.load_site(folder), suite.load_catalogue(folder), prices, **options)


def old_feeder(seed):
    """Return five thin, heavily loaded lines and a tie. Line i feeds bus i + 1 from a lower one."""
    network = networks.random_feeder(seed, buses=6, ties=1, generation=seed % 4 == 3)
    for line in network.lines:
        line.r_ohm = 1.1 * line.length_km
        line.x_ohm = 0.35 * line.length_km
        line.b_us = 60 * line.length_km * (seed % 2)
        line.max_a = 130
    for load in network.loads:
        load.p_kw *= 2.2
        load.q_kvar *= 2.2
    return ff.Network(network)
