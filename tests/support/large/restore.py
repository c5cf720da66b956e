"""Restorations at ten times their usual size."""

from functools import partial

import feederforge as ff
from tests.support import networks

FEEDER_HEAD = "101"  # of the second feeder of a generated network


def with_controlled_generator(network):
    """Add a generator that holds its voltage, so that the reference must solve every state."""
    message = networks.edited(network)
    message.generators.add(id="controlled", bus="1", p_kw=100, voltage_pu=1.0)
    return ff.Network(message)


def one_fault(buses, suite):
    network = networks.generated(buses, buses // 20)
    return partial(suite.restore, network, [FEEDER_HEAD], limits=ff.Limits(min_voltage_pu=0.95))


def every_fault(suite):
    return partial(suite.restore, networks.generated(2000, 100), every_fault=True)


def controlled_generator(suite):
    network = with_controlled_generator(networks.generated(1800, 60))
    return partial(suite.restore, network, [FEEDER_HEAD], limits=ff.Limits(min_voltage_pu=0.95))


CASES = {
    "one fault, 30,000 buses": partial(one_fault, 30_000),
    "one fault, 100,000 buses": partial(one_fault, 100_000),
    "every fault, 2,000 buses": every_fault,
    "one fault, 1,800 buses with a voltage-controlled generator": controlled_generator,
}
