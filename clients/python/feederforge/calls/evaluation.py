"""Reading, writing and evaluating networks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from feederforge import inputs
from feederforge.calls.connection import Connection, choice, id_list, report, with_warnings
from feederforge.candidates import Candidates, Selections
from feederforge.errors import InputError, translated
from feederforge.inputs import Network, PathLike, Reading
from feederforge.transport import wire
from feederforge.transport.channels import is_one_server
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1 import files_pb2
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.files_pb2_grpc import FileServiceStub
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, ReliabilityDefaults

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


class EvaluationCalls(Connection):
    """The suite's calls to the file service and the evaluator."""

    @property
    def _files(self) -> FileServiceStub:
        return FileServiceStub(self._channel)

    @property
    def _evaluator(self) -> EvaluatorServiceStub:
        return EvaluatorServiceStub(self._channel)

    def load_network(
        self, source: Any, side_tables: Sequence[PathLike] = (), **reading: Unpack[Reading]
    ) -> Network:
        """Read a file, a folder or a pandapowerNet. Side tables add data by element id."""
        side_tables = list(side_tables)
        request = files_pb2.ImportNetworkRequest(
            files=inputs.network_files(source),
            side_tables=map(inputs.read_file, side_tables),
            table_options=inputs.table_options(reading),
        )
        response = self._call(self._files.ImportNetwork, request)
        read = [file.name for file in (*request.files, *request.side_tables)]
        unread = inputs.unread_files(source, inputs.NETWORK_TABLES, read)
        return Network(response.network, [*response.warnings, *unread])

    def load_profiles(
        self,
        path: PathLike,
        network: Network,
        on_warning: Callable[[Finding], object] | None = None,
        **reading: Unpack[Reading],
    ) -> Profiles:
        """Read a profiles table, and pass each warning to `on_warning`.

        Without it, a column that is not read is an InputError, and the others are Python's warnings.
        """
        request = files_pb2.ImportProfilesRequest(
            file=inputs.read_file(path),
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

    def check(self, network: Network) -> pb.CheckNetworkResponse:
        """Look for likely mistakes in the network's data."""
        response = self._call(
            self._evaluator.CheckNetwork, pb.CheckNetworkRequest(network=network.message)
        )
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
    ) -> pb.RunFlowResponse:
        """Solve one state: the whole open set given, or the stored one."""
        request = pb.RunFlowRequest(
            network=network.message,
            open=open_set(open),
            engine=choice(engine, ENGINES, "engine"),
            limits=limits,
            profiles=profiles,
        )
        return with_warnings(self._call(self._evaluator.RunFlow, request), network)

    def reliability(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        *,
        defaults: ReliabilityDefaults | None = None,
    ) -> pb.RunReliabilityResponse:
        """Work out one state's reliability indices, overall and for each load point."""
        request = pb.RunReliabilityRequest(
            network=network.message, open=open_set(open), defaults=defaults
        )
        return with_warnings(self._call(self._evaluator.RunReliability, request), network)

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
        streams = EvaluatorStreams(
            self._channel,
            network.message,
            setup,
            network.digest,
            replicated=not is_one_server(self.target),
        )
        with translated(self.target), streams:
            batch = wire.Batch.join(streams.run(batches, last=True), candidates.count)
        network.digest = streams.digest
        return batch
