"""The catalogue, prices and networks that several tests of plan and size share."""

import feederforge as ff
from feederforge.v1 import network_pb2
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


def one_line(load_kw, max_a):
    """Return the message of a 10 kV network in which 1 km of line feeds a load at the bus "end"."""
    network = network_pb2.Network()
    network.buses.add(id="start", nominal_kv=10)
    network.buses.add(id="end", nominal_kv=10)
    network.sources.add(id="grid", bus="start", voltage_pu=1)
    network.lines.add(
        id="line", from_bus="start", to_bus="end", r_ohm=0.5, x_ohm=0.1, max_a=max_a, length_km=1
    )
    network.loads.add(id="load", bus="end", p_kw=load_kw)
    return network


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
