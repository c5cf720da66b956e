"""Reading, writing and evaluating networks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from feederforge import inputs
from feederforge.calls import transfers
from feederforge.calls.connection import Connection, choice, id_list, message, report, with_warnings
from feederforge.candidates import Candidates, Selections
from feederforge.errors import InputError, translated
from feederforge.inputs import KnownSetup, Network, PathLike, Reading
from feederforge.transport import wire
from feederforge.transport.channels import is_one_server
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1 import files_pb2
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.files_pb2_grpc import FileServiceStub
from feederforge.v1.network_pb2 import Controls, Finding, Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2_grpc import ReconfigurationServiceStub

EngineName = Literal["auto", "sweep", "pandapower"]

ENGINES = {
    "auto": pb.ENGINE_UNSPECIFIED,
    "sweep": pb.ENGINE_SWEEP,
    "pandapower": pb.ENGINE_PANDAPOWER,
}
FORMATS = {
    "pandapower": files_pb2.EXPORT_FORMAT_PANDAPOWER,
    "tables": files_pb2.EXPORT_FORMAT_TABLES,
}


def open_set(ids: Iterable[str] | None) -> files_pb2.OpenSet | None:
    """Pack the ids of the open switches. None stands for the stored state."""
    return None if ids is None else files_pb2.OpenSet(ids=id_list(ids))


def _controls(enabled: bool | None, tap_setpoint: float | None) -> Controls | None:
    """Pack the choice of controls. None leaves it to the file."""
    if tap_setpoint is None:
        return None if enabled is None else message(Controls, enabled=enabled)
    if enabled is False:
        raise InputError("A tap set point turns controls on, so they cannot be off too.")
    return message(Controls, enabled=True, tap_set_point_pu=tap_setpoint)


class EvaluationCalls(Connection):
    """The suite's calls to the file service and the evaluator."""

    @property
    def _files(self) -> FileServiceStub:
        return FileServiceStub(self._channel)

    @property
    def _evaluator(self) -> EvaluatorServiceStub:
        return EvaluatorServiceStub(self._channel)

    def load_network(
        self,
        source: Any,
        side_tables: Sequence[PathLike] = (),
        *,
        controls: bool | None = None,
        tap_setpoint: float | None = None,
        **reading: Unpack[Reading],
    ) -> Network:
        """Read a file, a folder or a pandapowerNet. Side tables add data by element id.

        controls: whether the file's tap controllers run. Default: as in the file's own tool, no.
        tap_setpoint: in pu, for the tap changers without a controller. It turns controls on.
        """
        side_tables = list(side_tables)
        request = files_pb2.ImportNetworkRequest(
            files=inputs.network_files(source),
            side_tables=map(inputs.read_file, side_tables),
            table_options=inputs.table_options(reading),
            controls=_controls(controls, tap_setpoint),
        )
        response = self._call(self._files.ImportNetwork, request)
        read = [file.name for file in (*request.files, *request.side_tables)]
        unread = inputs.unread_files(source, inputs.NETWORK_TABLES, read)
        return Network(response.network, [*response.warnings, *unread])

    def load_profiles(
        self,
        path: Any,
        network: Network,
        on_warning: Callable[[Finding], object] | None = None,
        *,
        first: str | date | None = None,
        last: str | date | None = None,
        cases: Iterable[str] = (),
        **reading: Unpack[Reading],
    ) -> Profiles:
        """Read a profiles table, or SimBench's profiles from a pandapower file or a pandapowerNet.

        on_warning: takes each warning. Without it, a column that is not read is an InputError, and
            the others are Python's warnings.
        first, last: the days or moments to keep, both included, such as "2016-07-01".
        cases: the snapshots to keep, or SimBench's load cases in place of its profiles.
        """
        request = files_pb2.ImportProfilesRequest(
            file=inputs.profiles_file(path),
            network=network.without_origin(),
            selection=files_pb2.ProfileSelection(
                first=str(first or ""), last=str(last or ""), cases=id_list(cases)
            ),
            bus_ids=network.bus_ids,
            negative_load_buses=network.negative_load_buses,
            named_buses=[bus for bus in network.message.buses if bus.name or bus.mrid],
            table_options=inputs.table_options(reading),
        )
        response = self._call(self._files.ImportProfiles, request)
        for warning in response.warnings:
            if on_warning is None and warning.code == "ignored_columns":
                raise InputError(f"{warning.message} Or remove it, or pass on_warning.")
        report(response.warnings, on_warning)
        return response.profiles

    def export(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        format: Literal["pandapower", "tables"] = "pandapower",
    ) -> files_pb2.ExportNetworkResponse:
        """Return the network as files, in the given state or as stored."""
        request = files_pb2.ExportNetworkRequest(
            network=network.message, open=open_set(open), format=choice(format, FORMATS, "format")
        )
        return self._call(self._files.ExportNetwork, request)

    def check(
        self, network: Network, *, profiles: Profiles | None = None
    ) -> pb.CheckNetworkResponse:
        """Look for likely mistakes in the network's data, and in its profiles."""
        request = pb.CheckNetworkRequest(network=network.message, profiles=profiles)
        response = self._call(self._evaluator.CheckNetwork, request)
        response.findings.extend(network.warnings)
        return response

    def flow(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        *,
        engine: EngineName = "auto",
        limits: Limits | None = None,
        profiles: Profiles | None = None,
        snapshot: str = "",
    ) -> pb.RunFlowResponse:
        """Solve one state: the whole open set given, or the stored one.

        snapshot: the id of the one that buses and branches show. Default: that of lowest voltage.
        """
        request = pb.RunFlowRequest(
            network=network.message,
            open=open_set(open),
            engine=choice(engine, ENGINES, "engine"),
            limits=limits,
            profiles=profiles,
            snapshot=snapshot,
        )
        return with_warnings(self._call(self._evaluator.RunFlow, request), network)

    def reliability(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        *,
        defaults: ReliabilityDefaults | None = None,
        profiles: Profiles | None = None,
        check_transfers: bool = False,
        limits: Limits | None = None,
        emergency_limits: Limits | None = None,
    ) -> pb.RunReliabilityResponse:
        """Work out one state's reliability: overall, by load point, and by the branch that fails.

        defaults: what to assume where the network has no data, the time that remote switching
            takes, and whether live ties fail.
        check_transfers: audit every fault first. Load that cannot be transferred within `limits`
            and `emergency_limits` waits for the repair.
        """
        has_limits = any(given and given.ListFields() for given in (limits, emergency_limits))
        if has_limits and not check_transfers:
            raise InputError("Limits apply only to transfers, so they need check_transfers.")
        request = message(
            pb.RunReliabilityRequest,
            network=network.message,
            open=open_set(open),
            defaults=defaults,
            profiles=profiles,
        )
        run = self._evaluator.RunReliability
        # Even before an audit: this refuses a bad request at once, and turns names into ids.
        result: pb.RunReliabilityResponse = self._call(run, request)
        if check_transfers:
            audit_request = transfers.audit_request(request, result.open, limits, emergency_limits)
            restore = ReconfigurationServiceStub(self._channel).Restore
            audit = self._solve(restore, audit_request, {})
            request.limited_transfers.extend(transfers.limited(audit))
            if request.limited_transfers:
                result = self._call(run, request)
            result.warnings.extend(transfers.warnings(audit))
        return with_warnings(result, network)

    def evaluate(
        self,
        network: Network,
        open_sets: Selections | None = None,
        *,
        outages: Selections | None = None,
        conductors: Sequence[Mapping[str, str]] | None = None,
        snapshots: ArrayLike | None = None,
        load_factors: ArrayLike | None = None,
        catalogue: Sequence[pb.Conductor] = (),
        profiles: Profiles | None = None,
        limits: Limits | None = None,
        reliability: bool | ReliabilityDefaults = False,
        engine: EngineName = "auto",
        solve_islanded: bool = False,
        details: bool = False,
        load_points: bool = False,
    ) -> wire.Batch:
        """Evaluate many candidates. The arguments up to load_factors have an entry for each.

        open_sets: whole open sets, as lists of ids or rows of positions in network.switch_ids.
        outages: branches out of service, likewise, by network.branch_ids.
        conductors: for each line id, the id of a conductor in the catalogue.
        snapshots: the one snapshot of the profiles to evaluate it at. Without it, all count.
        load_factors: in place of profiles, a factor on the load of each of network.bus_ids.
        """
        if reliability is True or (load_points and not reliability):
            reliability = ReliabilityDefaults()
        setup = pb.EvaluateSetup(
            limits=limits,
            engine=choice(engine, ENGINES, "engine"),
            profiles=profiles,
            reliability=reliability or None,
            conductors=catalogue,
            solve_islanded=solve_islanded,
            details=details,
            load_points=load_points,
        )
        candidates = Candidates(
            network, open_sets, outages, conductors, snapshots, load_factors, catalogue
        )
        batches = candidates.batches(detailed=details or load_points)
        known = network.known_setup
        streams = EvaluatorStreams(
            self._channel,
            network.message,
            setup,
            network.digest,
            setup_digest=known.digest if known and known.setup == setup else "",
            replicated=not is_one_server(self.target),
        )
        with translated(self.target), streams:
            batch = wire.Batch.join(streams.run(batches, last=True), candidates.count)
        network.digest = streams.digest
        if streams.setup_digest:
            network.known_setup = KnownSetup(setup, streams.setup_digest)
        return batch
