"""A request to size a network as a sizing problem: which of its lines may change."""

import math

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.conductors.catalogue import Catalogue
from feederforge_services.conductors.economics import Economics
from feederforge_services.conductors.sizing.problem import SizingProblem, SizingSettings
from feederforge_services.network import topology
from feederforge_services.network.features import NetworkFeature, features_of
from feederforge_services.network.grid import Grid

SAME_VOLTAGE = 0.1  # relative
# With no more than these, a network is radial and only carries power outward to its loads.
FEATURES_OF_PLAIN_FEEDERS = frozenset(
    {
        NetworkFeature.COUPLERS,
        NetworkFeature.ONE_ENDED_SWITCHES,
        NetworkFeature.RATED_SWITCHES,
        NetworkFeature.SEVERAL_SOURCES,
    }
)


def read_problem(request: pb.SizeRequest) -> tuple[SizingProblem, list[Finding]]:
    """Return the problem, and warnings about the lines that it leaves out."""
    grid = Grid.of(request.network)
    settings = SizingSettings(
        economics=Economics(request.economics, peak_is_worst=_peak_is_worst(request, grid)),
        catalogue=Catalogue(request.catalogue, request.rules),
        limits=request.limits,
        outage_limits=request.limits,
    )
    lines, warnings = _lines_to_size(grid, request.economics.nominal_kv)
    problem = SizingProblem(
        settings,
        request.network,
        grid,
        lines=lines,
        can_keep=np.ones(len(lines), bool),
        cost_factor=np.ones(len(lines)),
    )
    return problem, warnings


def _peak_is_worst(request: pb.SizeRequest, grid: Grid) -> bool:
    """Return whether no choice of conductors can keep its limits at one load and break them at less.

    On plain feeders, currents and drops only grow with the load, and no voltage is above its source's.
    """
    _, highest_allowed, _ = grid.limits(request.limits)
    return (
        features_of(request.network, grid) <= FEATURES_OF_PLAIN_FEEDERS
        and not any(conductor.c_nf_per_km for conductor in request.catalogue)
        and bool((highest_allowed >= abs(grid.buses.source_voltage).max()).all())
    )


def _lines_to_size(grid: Grid, asked_kv: float) -> tuple[Ints, list[Finding]]:
    """Return the live lines with a length, at the voltage nearest to that asked or the commonest."""
    edges = grid.edges
    count = edges.line_count
    fed = topology.fed_buses(grid, grid.switches.open)
    live = topology.closed_edges(grid, grid.switches.open)[:count] & fed[edges.ends[:count, 0]]
    if not live.any():
        raise InputError(
            "`network.lines`: no line is both closed and fed, so there is nothing to size. "
            "Check the switches, and that the sources and transformers are in service."
        )
    has_length = edges.length_km[:count] > 0
    if not (live & has_length).any():
        raise InputError(
            "`network.lines`: no closed, fed line has a length_km, which a conductor's cost and "
            "impedance need. Add that column, or give it in `side_tables`."
        )
    line_kv = grid.buses.kv[edges.ends[:count, 0]]
    levels, counts = np.unique(line_kv[live & has_length], return_counts=True)
    sized_kv = levels[abs(np.log(levels / asked_kv)).argmin() if asked_kv else counts.argmax()]
    at_that_voltage = np.isclose(line_kv, sized_kv, rtol=SAME_VOLTAGE)

    warnings = topology.unfed_warning(grid, fed)
    warnings += findings(
        "no_length",
        "Line {each} has no length, so it is kept.",
        edges.branches.names(live & ~has_length),
    )
    warnings += findings(
        "other_voltage",
        f"The lines at {sized_kv:g} kV are sized. Line {{each}} is at another voltage, and is kept.",
        edges.branches.names(live & ~at_that_voltage),
    )
    if asked_kv and not math.isclose(asked_kv, sized_kv, rel_tol=SAME_VOLTAGE):
        message = f"No line is at {asked_kv:g} kV, so those at {sized_kv:g} kV are sized."
        warnings.append(Finding(code="other_voltage", message=message))
    return np.flatnonzero(live & has_length & at_that_voltage), warnings
