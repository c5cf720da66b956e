"""Two engines that the tests add to a copy of the services."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.evaluator.engines.engine import Engine

COPPER_PLATE_NUMBER = 77


def _never_prepared(conditions):
    raise AssertionError("An engine was taken that cannot model the network.")


MODELS_NOTHING = Engine(
    name="the idle engine",
    number=76,
    cannot_model=lambda network: [f"bus {bus.id}" for bus in network.buses],
    prepare=_never_prepared,
)


def _has_impedance(network):
    others = [*network.transformers, *network.impedances]
    lines = [line for line in network.lines if line.r_ohm or line.x_ohm]
    return [branch.id for branch in lines + others]


def _prepare_copper_plate(conditions):
    """Without impedance every bus is at 1 pu, and nothing is lost. Loops are left to others."""

    def solve(candidates, results):
        taken = results.pending & (results.status != pb.CANDIDATE_STATUS_NOT_RADIAL)
        for name in ("loss_kw", "max_loading_percent", "violation_pu"):
            results.figures[name][taken] = 0
        for name in ("min_voltage_pu", "max_voltage_pu"):
            results.figures[name][taken] = 1
        if conditions.setup.details:
            for name, value in (("bus_voltage_pu", 1), ("bus_angle_degree", 0)):
                results.figures[name][np.flatnonzero(taken)] = value
        results.pending[taken] = False

    return solve


COPPER_PLATE = Engine(
    name="the copper plate",
    number=COPPER_PLATE_NUMBER,
    cannot_model=_has_impedance,
    prepare=_prepare_copper_plate,
)
