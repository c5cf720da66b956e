"""The switching order of a reconfiguration, and its way back."""

from dataclasses import replace

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge.v1.reconfiguration_pb2 import ReconfigureResult
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.reconfiguration.demand import Demand
from feederforge_services.reconfiguration.generation import Generation
from feederforge_services.reconfiguration.orders.operations import numbered, undone
from feederforge_services.reconfiguration.orders.steps import OrderStart, follow
from feederforge_services.reconfiguration.orders.writer import OrderWriter
from feederforge_services.reconfiguration.protection import Protection
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.solving.run import Run

NO_TIME_FOR_WAY_BACK = Finding(
    code="no_way_back",
    message="The deadline left no time to write the way back, which is the order undone from its "
    "last step.",
)


def add_orders(
    result: ReconfigureResult,
    switchgear: Switchgear,
    evaluator: StateEvaluator,
    answer: Flags,
    run: Run,
    sample: StateEvaluator | None,
) -> None:
    """Add the steps from the stored state to the answer, and back through the same states.

    Transfers are compared on the `sample`, if there is one.
    """
    grid = switchgear.grid
    stored = grid.switches.open
    generation = Generation.of(grid)

    def evaluator_after(went_dead: Flags) -> StateEvaluator:
        return evaluator.scaled(generation.scaling(np.where(went_dead[generation.bus], 0.0, 1.0)))

    start = OrderStart(
        switchgear,
        stored,
        Demand.of(grid, grid.buses.demand_kw),
        normally_fed=_normally_fed(switchgear),
        went_dead=np.zeros(len(grid.buses.index), bool),
    )
    writer = OrderWriter(evaluator, int(np.count_nonzero(answer != stored)), run)
    operations = numbered(writer.transfers(start, stored, answer, sample or evaluator))
    result.switching.extend(writer.solved(start, follow(start, operations), evaluator_after))
    if writer.has_time_for_way_back:
        end = replace(start, open_switches=answer)
        result.way_back.extend(writer.solved(end, follow(end, undone(operations)), evaluator_after))
    elif operations:
        result.warnings.append(NO_TIME_FOR_WAY_BACK)
    result.warnings.extend(writer.warnings)
    if switchgear.network.HasField("normal_state"):
        result.left_open.extend(_left_open(switchgear, answer))


def _left_open(switchgear: Switchgear, answer: Flags) -> list[str]:
    """Name the protective devices that this order, or an earlier one, leaves open and off normal."""
    grid = switchgear.grid
    network = switchgear.network
    earlier = grid.switches.left_open_in(network.standing_faults).tolist()
    left_open = Protection(switchgear).left_open(answer, grid.open_when_normal(network), earlier)
    return grid.switches.index.names(left_open)


def _normally_fed(switchgear: Switchgear) -> Flags:
    """Return the buses that are fed as stored, and those that wait for a repair."""
    grid = switchgear.grid
    network = switchgear.network
    fed = topology.fed_buses(grid, grid.switches.open)
    if network.HasField("normal_state"):
        return fed | topology.fed_with_lost_sources(grid, network, grid.open_when_normal(network))
    return fed
