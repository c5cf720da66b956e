"""A request to size a network as a sizing problem: which of its lines may change."""

import math

import numpy as np

from feederforge.transport.feed_in import LOW_LOAD_SHARE
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Network, Profiles
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.conductors.catalogue import Catalogue
from feederforge_services.conductors.economics import Economics
from feederforge_services.conductors.size.cases import (
    operating_cases,
    settle_economics,
    takes_default_extremes,
)
from feederforge_services.conductors.sizing.problem import SizingProblem, SizingSettings
from feederforge_services.network import topology
from feederforge_services.network.curtailed_units import curtailment_warning
from feederforge_services.network.features import NetworkFeature, features_of
from feederforge_services.network.grid import Grid
from feederforge_services.network.operating_warnings import profile_warnings
from feederforge_services.network.opposite_cases import ONE_MOMENT
from feederforge_services.network.profile_messages import profiles_of, snapshots_of
from feederforge_services.network.snapshots import Snapshots

SAME_VOLTAGE = 0.1  # relative
DEFAULT_EXTREMES = Finding(
    code=ONE_MOMENT,
    message="The stored load, generation and storage are one moment, and give the losses. The "
    f"limits also count with the peak load alone, and with {LOW_LOAD_SHARE * 100:g} % "
    "of the load and full feed-in. `economics.feed_in_load_factor` sets that share, and `profiles` "
    "replaces these cases.",
)
# With no more than these, a network is radial and only carries power outward to its loads.
FEATURES_OF_PLAIN_FEEDERS = frozenset(
    {
        NetworkFeature.COUPLERS,
        NetworkFeature.ONE_ENDED_SWITCHES,
        NetworkFeature.RATED_SWITCHES,
        NetworkFeature.SEVERAL_SOURCES,
    }
)


class NetworkToSize:
    """A request as arrays: its lines that may change, its economics and its operating cases.

    It writes what the profiles decide into the request's economics.
    """

    def __init__(self, request: pb.SizeRequest) -> None:
        self._request = request
        self.grid = grid = Grid.of(request.network)
        self.snapshots = snapshots_of(grid, request.profiles)
        warnings = settle_economics(request, self.snapshots)
        has_default_extremes = takes_default_extremes(request)
        self.economics = Economics(
            request.economics,
            peak_is_worst=not self.snapshots.given and _peak_is_worst(request, grid),
            needs_feed_in_case=has_default_extremes,
        )
        self._catalogue = Catalogue(request.catalogue, request.rules)
        self.cases = operating_cases(request, grid, self.snapshots, self.economics.load_cases())
        self._lines, self.warnings = _lines_to_size(grid, request.economics.nominal_kv)
        self.warnings += warnings + profile_warnings(grid, self.snapshots)
        self.warnings += _outage_warnings(request.network, grid)
        if has_default_extremes:
            self.warnings.append(DEFAULT_EXTREMES)

    def settings(self, cases: Snapshots) -> SizingSettings:
        """Return the settings for all the cases, or for a sample of them."""

        def load_cases(scale: float) -> Profiles:
            return profiles_of(cases.with_scaled_loads(scale))

        limits = self._request.limits
        return SizingSettings(self.economics, self._catalogue, limits, limits, load_cases)

    def problem(self, cases: Snapshots) -> SizingProblem:
        """Return the problem of keeping the limits in these cases."""
        return SizingProblem(
            self.settings(cases),
            self._request.network,
            self.grid,
            lines=self._lines,
            can_keep=np.ones(len(self._lines), bool),
            cost_factor=np.ones(len(self._lines)),
        )


def _outage_warnings(network: Network, grid: Grid) -> list[Finding]:
    """Warn if the state that is sized is one that a fault has left."""
    message = "A fault stands at {ids}. The lines are sized for this state, not for the normal one."
    warnings = findings("sized_off_normal", message, topology.fault_ids(grid, grid.faulted))
    if not warnings and network.HasField("normal_state"):
        normal = grid.open_when_normal(network)
        moved = grid.switches.index.names(normal != grid.switches.open)
        message = "Switch {each} is off its normal state. The lines are sized for it as it is now."
        warnings = findings("sized_off_normal", message, moved)
    live = topology.fault_warnings(grid, grid.switches.open)
    return warnings + live + curtailment_warning(network)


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
