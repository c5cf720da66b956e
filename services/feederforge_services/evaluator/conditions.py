"""A setup as arrays: all that the candidates of a session share, whichever engine solves them."""

from dataclasses import dataclass

import numpy as np

from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.data import (
    NO_FAULTS,
    ReliabilityData,
    for_kernel,
    read_data,
)
from feederforge_services.evaluator.reliability.zones import FaultData
from feederforge_services.evaluator.topology.arrays import Graph
from feederforge_services.evaluator.topology.building import build_graph
from feederforge_services.network.fault_model import goes_beyond_base_model
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import ElementLimits
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.network.snapshots import Snapshots


@dataclass(frozen=True)
class Conditions:
    """A network, and the conditions under which its candidates are judged."""

    network: LoadedNetwork
    setup: EvaluateSetup  # a copy without its network and its profiles, which may be large
    limits: ElementLimits
    snapshots: Snapshots
    graph: Graph
    faults: FaultData
    beyond_base_model: ReliabilityData | None  # if the kernel's indices are not enough
    assumptions: list[Finding]  # about reliability data that the network lacks
    tries_harder: bool  # for a solution, which is worth it for one state but not in a search

    @classmethod
    def of(
        cls,
        network: LoadedNetwork,
        setup: EvaluateSetup,
        tries_harder: bool = False,
        snapshots: Snapshots | None = None,
    ) -> "Conditions":
        """Check and convert a setup. `snapshots` stand in for its profiles."""
        for field in ("load_points", "ens_load_kw"):
            if getattr(setup, field) and not setup.HasField("reliability"):
                raise InputError(f"`setup.{field}` needs `setup.reliability` to be set.")
        if setup.end_currents and not setup.details:
            raise InputError("`setup.end_currents` needs `setup.details` to be set.")
        limits = ElementLimits.of(network.grid, setup.limits, setup.tolerated)
        if snapshots is None:
            snapshots = snapshots_of(network.grid, setup.profiles)
        faults = NO_FAULTS
        beyond_base_model = None
        assumptions: list[Finding] = []
        if setup.HasField("reliability"):
            data = read_data(
                network.message, network.grid, setup.reliability, _ens_load_kw(network.grid, setup)
            )
            faults = for_kernel(network.grid, data)
            assumptions = data.assumed
            if goes_beyond_base_model(network.message, setup.reliability):
                beyond_base_model = data
        graph = build_graph(
            network,
            any_line_charged=any(conductor.c_nf_per_km for conductor in setup.conductors),
            solve_islanded=setup.solve_islanded,
        )
        kept = _without_bulk(setup)
        return cls(
            network,
            kept,
            limits,
            snapshots,
            graph,
            faults,
            beyond_base_model,
            assumptions,
            tries_harder,
        )


def _without_bulk(setup: EvaluateSetup) -> EvaluateSetup:
    """Copy a setup's small fields, so that the request that it came in can be freed."""
    bulk = ("network", "profiles")
    return EvaluateSetup(
        **{field.name: value for field, value in setup.ListFields() if field.name not in bulk}
    )


def _ens_load_kw(grid: Grid, setup: EvaluateSetup) -> Floats:
    """Return the load that ENS counts at each bus."""
    stored = grid.buses.demand_kw
    packed = setup.ens_load_kw
    if not packed:
        return stored
    if len(packed) != stored.nbytes:
        raise InputError(
            f"`setup.ens_load_kw`: {len(stored)} buses need {stored.nbytes} bytes, but there are "
            f"{len(packed)}."
        )
    load_kw = np.frombuffer(packed, "<f8")
    if not (np.isfinite(load_kw) & (load_kw >= 0)).all():
        raise InputError("`setup.ens_load_kw`: every load must be finite, and not negative.")
    return load_kw
