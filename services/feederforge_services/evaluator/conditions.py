"""A setup as arrays: all that the candidates of a session share, whichever engine solves them."""

from dataclasses import dataclass

from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.data import NO_FAULTS, read_faults
from feederforge_services.evaluator.reliability.zones import FaultData
from feederforge_services.evaluator.topology.arrays import Graph
from feederforge_services.evaluator.topology.building import build_graph
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.network.snapshots import Snapshots


@dataclass(frozen=True)
class Conditions:
    """A network, and the conditions under which its candidates are judged."""

    network: LoadedNetwork
    setup: EvaluateSetup
    limits: tuple[Floats, Floats, Floats]  # as Grid.limits gives them
    snapshots: Snapshots
    graph: Graph
    faults: FaultData
    assumptions: list[Finding]  # about reliability data that the network lacks
    tries_harder: bool  # for a solution, which is worth it for one state but not in a search

    @classmethod
    def of(
        cls, network: LoadedNetwork, setup: EvaluateSetup, tries_harder: bool = False
    ) -> "Conditions":
        if setup.load_points and not setup.HasField("reliability"):
            raise InputError("`setup.load_points` needs `setup.reliability` to be set.")
        limits = network.grid.limits(setup.limits)
        snapshots = snapshots_of(network.grid, setup.profiles)
        faults = NO_FAULTS
        assumptions: list[Finding] = []
        if setup.HasField("reliability"):
            faults, assumptions = read_faults(network.message, network.grid, setup.reliability)
        graph = build_graph(
            network,
            any_line_charged=any(conductor.c_nf_per_km for conductor in setup.conductors),
            solve_islanded=setup.solve_islanded,
        )
        return cls(network, setup, limits, snapshots, graph, faults, assumptions, tries_harder)
