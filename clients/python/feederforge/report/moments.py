"""Power flows of a network before an answer, at the same moment as those after it."""

import copy
from typing import Any, NamedTuple

from feederforge.errors import InputError
from feederforge.inputs import Network
from feederforge.report.settings import Settings
from feederforge.suite import Suite
from feederforge.transport.feed_in import LOW_LOAD_SHARE, extreme_cases, feeds_in_or_stores
from feederforge.v1 import network_pb2
from feederforge.v1.conductors_pb2 import Economics
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Profiles, Snapshot


class Comparison(NamedTuple):
    """Two flows that show one moment, and that moment in words."""

    before: RunFlowResponse | None = None
    after: RunFlowResponse | None = None  # None: the result's own re-check
    moment: str = ""


def moment_text(snapshot: str, load_factor: float = 1.0) -> str:
    """Name the moment that a flow's buses and branches show."""
    text = f'snapshot "{snapshot}"' if snapshot else "the stored load and generation"
    return text if load_factor == 1 else f"{text}, with every load times {load_factor:.4g}"


def _worst_snapshot(flow: RunFlowResponse) -> str:
    """Return the snapshot of a flow's worst broken limit, unless the flow shows that already."""
    worst = flow.violations[0].snapshot if flow.violations else ""
    return "" if worst == flow.snapshot else worst


def of_flow(
    suite: Suite,
    network: Network,
    profiles: Profiles | None,
    settings: Settings,
    flow: RunFlowResponse,
) -> Comparison:
    """Solve a state once more, if its worst broken limit is at another moment than it shows."""
    if not (worst := _worst_snapshot(flow)):
        return Comparison()
    at_worst = suite.flow(
        network, flow.open, limits=settings.limits, profiles=profiles, snapshot=worst
    )
    return Comparison(after=at_worst, moment=moment_text(worst))


def of_switching(
    suite: Suite, network: Network, profiles: Profiles | None, settings: Settings, result: Any
) -> Comparison:
    """Solve the stored state at the moment that the re-check of a switching shows.

    If it breaks a limit, a reconfiguration shows both states in the snapshot where that is worst.
    """
    load_factor = 1.0 if settings.load_factor is None else settings.load_factor
    snapshot = result.check.snapshot if profiles else ""
    try:
        network, profiles = _with_load_factor(network, profiles, load_factor)
        before = suite.flow(network, limits=settings.limits, profiles=profiles, snapshot=snapshot)
    except InputError:
        return Comparison(moment=moment_text(snapshot, load_factor))
    if snapshot and before.buses and before.snapshot != snapshot:  # a server of an older release
        return Comparison(moment=moment_text(snapshot, load_factor))
    if (worst := _worst_snapshot(before)) and not hasattr(result, "faults"):
        shown: dict[str, Any] = {"limits": settings.limits, "profiles": profiles, "snapshot": worst}
        after = suite.flow(network, result.best.open, **shown)
        if after.buses:
            return Comparison(suite.flow(network, **shown), after, moment_text(worst))
    return Comparison(before, moment=moment_text(snapshot or before.snapshot, load_factor))


def of_sizing(
    suite: Suite, network: Network, sized: Network, profiles: Profiles | None, settings: Settings
) -> Comparison:
    """Solve a network with its old and its new lines, at a moment that stresses the old ones."""
    assert settings.economics
    _, heaviest = _load_factors(settings.economics)

    def flow(
        of: Network, cases: Profiles | None, factor: float, shown: str = ""
    ) -> RunFlowResponse:
        of, cases = _with_load_factor(of, cases, factor)
        return suite.flow(of, limits=settings.limits, profiles=cases, snapshot=shown)

    try:
        if profiles:
            before = flow(network, profiles, heaviest)
            if worst_snapshot := _worst_snapshot(before):
                before = flow(network, profiles, heaviest, worst_snapshot)
            after = flow(sized, profiles, heaviest, before.snapshot)
            return Comparison(before, after, moment_text(after.snapshot, heaviest))
        cases = _sizing_cases(network.message, settings.economics)
        flows = [flow(network, case, 1) for case in cases]
        worst = max(range(len(cases)), key=lambda number: _stress(flows[number]))
        return Comparison(flows[worst], flow(sized, cases[worst], 1), cases[worst].snapshots[0].id)
    except InputError:
        return Comparison()


def _stress(flow: RunFlowResponse) -> tuple[bool, float, float]:
    return not flow.HasField("loss_kw"), flow.violation_pu, flow.max_loading_percent


def _load_factors(economics: Economics) -> tuple[float, float]:
    """Return the factors on the stored loads in the lightest and in the heaviest year."""
    today = economics.coincidence or 1.0
    last_year = today * (1 + economics.growth_per_year) ** economics.years
    return min(today, last_year), max(today, last_year)


def _sizing_cases(network: network_pb2.Network, economics: Economics) -> list[Profiles]:
    """Return the extremes of load and generation. Each one's snapshot has its description as id."""
    lightest, heaviest = _load_factors(economics)
    peak = "peak load" if heaviest == 1 else f"peak load ({heaviest:.4g} times the stored load)"
    if not feeds_in_or_stores(network):
        return [Profiles(snapshots=[Snapshot(id=peak, hours=1, load_factor=heaviest)])]
    low = LOW_LOAD_SHARE * lightest
    if economics.HasField("feed_in_load_factor"):
        low = economics.feed_in_load_factor * lightest
    feed_in = f"full feed-in, with {low:.4g} times the stored load"
    cases = [
        Snapshot(id=f"{peak} without feed-in", hours=1, load_factor=heaviest, generation_factor=0),
        Snapshot(id=feed_in, hours=1, load_factor=low, generation_factor=1),
    ]
    return [extreme_cases(network, [case]) for case in cases]


def _with_load_factor(
    network: Network, profiles: Profiles | None, factor: float
) -> tuple[Network, Profiles | None]:
    """Return a network and profiles in which every load is scaled, on top of its own profile."""
    if factor == 1:
        return network, profiles
    if profiles is None:
        return network, Profiles(snapshots=[Snapshot(hours=1, load_factor=factor)])
    if network.message.origin.reference_only:
        raise InputError("With other loads, the network would lose what only pandapower models.")
    message = copy.deepcopy(network.message)
    for load in message.loads:
        load.p_kw *= factor
        load.q_kvar *= factor
    return Network(message), profiles
