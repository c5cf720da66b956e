"""Reconfiguration and restoration."""

from collections.abc import Iterable
from typing import Unpack

from feederforge.calls.connection import Connection, Solving, choice, id_list, message
from feederforge.calls.evaluation import open_set
from feederforge.inputs import Network
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2_grpc import ReconfigurationServiceStub

OBJECTIVES = {
    name.removeprefix("OBJECTIVE_").lower(): number
    for name, number in pb.Objective.items()
    if number != pb.OBJECTIVE_UNSPECIFIED
}


def _switching_rules(
    locked: Iterable[str], max_switching: int | None, remote_only: bool, max_fault_ka: float | None
) -> pb.SwitchingRules:
    return message(
        pb.SwitchingRules,
        locked=id_list(locked),
        max_operations=max_switching,
        remote_only=remote_only,
        max_fault_ka=max_fault_ka,
    )


class OperationCalls(Connection):
    """The suite's calls to the reconfiguration service."""

    def reconfigure(
        self,
        network: Network,
        *,
        objectives: Iterable[str] = ("loss",),
        limits: Limits | None = None,
        profiles: Profiles | None = None,
        locked: Iterable[str] = (),
        max_switching: int | None = None,
        remote_only: bool = False,
        manual_cost_kw: float = 0.0,
        keep_live: bool = False,
        warm_start: Iterable[str] | None = None,
        reliability: ReliabilityDefaults | None = None,
        price_per_kwh: float | None = None,
        loss_hours: float | None = None,
        max_fault_ka: float | None = None,
        **solving: Unpack[Solving],
    ) -> pb.ReconfigureResult:
        """Find the switches to open.

        objectives: any of "loss", "saifi", "saidi", "ens" and "switching".
        keep_live: a live branch with a switch at an end is left open at one end at most.
        warm_start: the open set of an earlier answer.
        price_per_kwh: puts the saving into money.
        loss_hours: without profiles, a year's lost energy over the loss as stored. Default: 8760.
        max_fault_ka: the short-circuit rating of the switches that have none.
        """
        request = pb.ReconfigureRequest(
            network=network.message,
            objectives=[choice(name, OBJECTIVES, "objective") for name in id_list(objectives)],
            limits=limits,
            profiles=profiles,
            rules=_switching_rules(locked, max_switching, remote_only, max_fault_ka),
            manual_cost_kw=manual_cost_kw,
            keep_live=keep_live,
            warm_start=open_set(warm_start),
            reliability=reliability,
            price_per_kwh=price_per_kwh,
            loss_hours=loss_hours,
        )
        return self._solve(
            ReconfigurationServiceStub(self._channel).Reconfigure, request, solving, network
        )

    def restore(
        self,
        network: Network,
        faults: Iterable[str] = (),
        *,
        every_fault: bool = False,
        planned: bool = False,
        load_factor: float | None = None,
        profiles: Profiles | None = None,
        limits: Limits | None = None,
        emergency_limits: Limits | None = None,
        locked: Iterable[str] = (),
        max_switching: int | None = None,
        remote_only: bool = False,
        tripped: Iterable[str] = (),
        generation_rides_through: bool = False,
        cold_load: float | None = None,
        outage_hours: float | None = None,
        repaired: Iterable[str] = (),
        strict_limits: bool = False,
        live_ties_fail: bool = False,
        max_fault_ka: float | None = None,
        **solving: Unpack[Solving],
    ) -> pb.RestoreResult:
        """Isolate these branches or buses and bring load back; or audit every single fault.

        The network may be as it was before the fault, or as it is now. `feederforge.after` gives
        the network for later calls.

        tripped: the devices that have opened. Default: they are worked out.
        cold_load: scales the load that was dark, when it is picked up.
        outage_hours: how long the outage lasts, from the first snapshot of the profiles.
        repaired: standing faults that are cleared. The answer is the way back to normal.
        strict_limits: put up with no earlier violation, and curtail nothing.
        live_ties_fail: an audit covers the open branches that are live from one end too.
        max_fault_ka: the short-circuit rating of the switches that have none.
        """
        request = pb.RestoreRequest(
            network=network.message,
            faults=id_list(faults),
            every_fault=every_fault,
            planned=planned,
            load_factor=load_factor,
            profiles=profiles,
            limits=limits,
            emergency_limits=emergency_limits,
            rules=_switching_rules(locked, max_switching, remote_only, max_fault_ka),
            tripped=id_list(tripped),
            generation_rides_through=generation_rides_through,
            cold_load_factor=cold_load,
            outage_hours=outage_hours,
            repaired=id_list(repaired),
            strict_limits=strict_limits,
            live_ties_fail=live_ties_fail,
        )
        return self._solve(
            ReconfigurationServiceStub(self._channel).Restore, request, solving, network
        )
