"""Maintenance schedules."""

from collections.abc import Callable, Mapping
from typing import Unpack

from feederforge import inputs
from feederforge.calls.connection import Connection, Solving, message, report
from feederforge.errors import InputError
from feederforge.inputs import Network, PathLike, Reading, Works
from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.maintenance_pb2_grpc import MaintenanceServiceStub
from feederforge.v1.network_pb2 import Finding, Limits, Profiles


def _starts(days: Mapping[str, int] | None) -> list[pb.Start]:
    return [message(pb.Start, id=id_, start_day=day) for id_, day in (days or {}).items()]


class MaintenanceCalls(Connection):
    """The suite's calls to the maintenance service."""

    def load_works(self, source: PathLike, **reading: Unpack[Reading]) -> Works:
        """Read a folder of tables, or a workbook."""
        request = pb.ImportWorksRequest(
            files=map(inputs.read_file, inputs.works_paths(source)),
            table_options=inputs.table_options(reading),
        )
        response = self._call(MaintenanceServiceStub(self._channel).ImportWorks, request)
        unread = inputs.unread_files(source, inputs.WORKS_TABLES, inputs.works_paths(source))
        return Works(response.works, [*response.warnings, *unread])

    def load_starts(
        self,
        path: PathLike,
        works: Works,
        on_warning: Callable[[Finding], object] | None = None,
        **reading: Unpack[Reading],
    ) -> dict[str, int]:
        """Read a schedule's table: each job's start day. Warnings go to `on_warning`, or Python's."""
        request = pb.ImportStartsRequest(
            file=inputs.read_file(path),
            works=works.message,
            table_options=inputs.table_options(reading),
        )
        response = self._call(MaintenanceServiceStub(self._channel).ImportStarts, request)
        report(response.warnings, on_warning)
        return {start.id: start.start_day for start in response.starts}

    def schedule(
        self,
        works: Works,
        *,
        weights: pb.CostWeights | None = None,
        network: Network | None = None,
        limits: Limits | None = None,
        outage_hours: float | None = None,
        profiles: Profiles | None = None,
        earlier: Mapping[str, int] | None = None,
        today: int | None = None,
        cost_per_move: float = 0.0,
        cost_per_day_moved: float = 0.0,
        check: Mapping[str, int] | None = None,
        **solving: Unpack[Solving],
    ) -> pb.ScheduleResult:
        """Find each job's start day.

        network: decides the load that each day's outages lose, for `outage_hours` a day.
        profiles: the network's. Each day has the snapshots of its date, if both have dates.
        earlier: start days by job. Those before `today` stay, and moving the others is charged.
        check: start days by job, to check and price in place of a search.
        """
        if check is not None and not check:
            raise InputError("check: the schedule is empty.")
        if profiles is not None and not network:
            raise InputError("profiles: they need the network that they are for.")
        request = pb.ScheduleRequest(
            works=works.message,
            weights=weights,
            replanning=message(
                pb.Replanning,
                earlier=_starts(earlier),
                today=today,
                cost_per_move=cost_per_move,
                cost_per_day_moved=cost_per_day_moved,
            ),
            check=_starts(check),
        )
        if network:
            request.outages.CopyFrom(
                pb.Outages(
                    network=network.message,
                    limits=limits,
                    hours_per_day=outage_hours,
                    profiles=profiles,
                )
            )
        return self._solve(
            MaintenanceServiceStub(self._channel).Schedule, request, solving, works, network
        )
