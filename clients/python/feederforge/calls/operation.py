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
    locked: Iterable[str], max_switching: int | None, remote_only: bool
) -> pb.SwitchingRules:
    return message(
        pb.SwitchingRules,
        locked=id_list(locked),
        max_operations=max_switching,
        remote_only=remote_only,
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
        **solving: Unpack[Solving],
    ) -> pb.ReconfigureResult:
        """Find the switches to open.

        objectives: any of "loss", "saifi", "saidi", "ens" and "switching".
        keep_live: a live branch with a switch at an end is left open at one end at most.
        warm_start: the open set of an earlier answer.
        price_per_kwh: puts the saving into money.
        loss_hours: without profiles, a year's lost energy over the loss as stored. Default: 8760.
        """
        request = pb.ReconfigureRequest(
            network=network.message,
            objectives=[choice(name, OBJECTIVES, "objective") for name in id_list(objectives)],
            limits=limits,
            profiles=profiles,
            rules=_switching_rules(locked, max_switching, remote_only),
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
        **solving: Unpack[Solving],
    ) -> pb.RestoreResult:
        """Isolate these branches or buses and bring load back; or audit every single fault."""
        request = pb.RestoreRequest(
            network=network.message,
            faults=id_list(faults),
            every_fault=every_fault,
            planned=planned,
            load_factor=load_factor,
            profiles=profiles,
            limits=limits,
            emergency_limits=emergency_limits,
            rules=_switching_rules(locked, max_switching, remote_only),
        )
        return self._solve(
            ReconfigurationServiceStub(self._channel).Restore, request, solving, network
        )
