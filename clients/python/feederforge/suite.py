"""The SDK's calls. The same code reaches embedded services and remote ones."""

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from feederforge import inputs, wire
from feederforge.candidates import Candidates, Selections
from feederforge.embedded import Embedded
from feederforge.errors import FeederforgeError, InputError, translated
from feederforge.inputs import Network, PathLike
from feederforge.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1 import files_pb2, reconfiguration_pb2
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge.v1.files_pb2_grpc import FileServiceStub
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2_grpc import ReconfigurationServiceStub
from feederforge.v1.solve_pb2 import Budget, Progress, SolveOptions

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
OBJECTIVES = {
    name.removeprefix("OBJECTIVE_").lower(): number
    for name, number in reconfiguration_pb2.Objective.items()
    if number
}


def local(threads: int | None = None) -> "Suite":
    """Start all services for this program alone. They end with the suite, or with the program."""
    server = Embedded(threads)
    try:
        server.wait_until_listening()
    except BaseException:
        server.close()
        raise
    return Suite(server.target, embedded=server)


def connect(target: str, streams: int = 2) -> "Suite":
    """Use running services. `evaluate` opens this many streams: at least one for each replica."""
    return Suite(target, streams)


def _choice(name: str, choices: Mapping[str, Any], what: str) -> Any:
    if name not in choices:
        raise InputError(f"There is no {what} {name!r}. Use {', '.join(choices)}.")
    return choices[name]


def _ids(ids: Iterable[str]) -> list[str]:
    """A lone string is one id, and not a list of letters."""
    return [ids] if isinstance(ids, str) else list(map(str, ids))


def _open_set(ids: Iterable[str] | None) -> files_pb2.OpenSet | None:
    return None if ids is None else files_pb2.OpenSet(ids=_ids(ids))


def _rules(
    locked: Iterable[str], most: int | None, remote_only: bool
) -> reconfiguration_pb2.SwitchingRules:
    if not 0 <= (most or 0) < 2**32:
        raise InputError("max_switching must be between 0 and 2**32.")
    return reconfiguration_pb2.SwitchingRules(
        locked=_ids(locked), max_operations=most, remote_only=remote_only
    )


class Suite:
    """The services. Results are the contract's messages, whose fields protos/ documents."""

    def __init__(self, target: str, streams: int = 2, embedded: Embedded | None = None) -> None:
        self.target, self.embedded, self._streams = target, embedded, max(streams, 1)
        self._channel = wire.open_channel(target)
        self._files = FileServiceStub(self._channel)
        self._evaluator = EvaluatorServiceStub(self._channel)
        self._reconfiguration = ReconfigurationServiceStub(self._channel)
        self._end_server = weakref.finalize(self, embedded.close if embedded else lambda: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()
        self._end_server()

    def load_network(self, source: Any, side_tables: Sequence[PathLike] = ()) -> Network:
        """Read a file, a folder or a pandapowerNet. Side tables add data by element id."""
        request = files_pb2.ImportNetworkRequest(
            files=inputs.network_files(source), side_tables=map(inputs.read_file, side_tables)
        )
        with translated(self.target):
            response = self._files.ImportNetwork(request)
        return Network(response.network, response.warnings)

    def load_profiles(
        self,
        path: PathLike,
        network: Network,
        on_warning: Callable[[Finding], object] | None = None,
    ) -> Profiles:
        """Read a profiles table. A warning without `on_warning` is raised as an InputError."""
        request = files_pb2.ImportProfilesRequest(
            file=inputs.read_file(path), bus_ids=network.bus_ids
        )
        with translated(self.target):
            response = self._files.ImportProfiles(request)
        for warning in response.warnings:
            if on_warning is None:
                raise InputError(f"{warning.message} Remove it, or pass on_warning.")
            on_warning(warning)
        return response.profiles

    def export(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        format: Literal["pandapower", "tables"] = "pandapower",
    ) -> files_pb2.ExportNetworkResponse:
        """The network's files, in the given state or as stored."""
        request = files_pb2.ExportNetworkRequest(
            network=network.message, open=_open_set(open), format=_choice(format, FORMATS, "format")
        )
        with translated(self.target):
            return self._files.ExportNetwork(request)

    def check(self, network: Network) -> pb.CheckNetworkResponse:
        """Likely mistakes in the network's data."""
        with translated(self.target):
            response = self._evaluator.CheckNetwork(pb.CheckNetworkRequest(network=network.message))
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
            open=_open_set(open),
            engine=_choice(engine, ENGINES, "engine"),
            limits=limits,
            profiles=profiles,
        )
        with translated(self.target):
            return _with_warnings(self._evaluator.RunFlow(request), network)

    def reliability(
        self,
        network: Network,
        open: Iterable[str] | None = None,
        *,
        defaults: ReliabilityDefaults | None = None,
    ) -> pb.RunReliabilityResponse:
        """One state's reliability indices, overall and for each load point."""
        request = pb.RunReliabilityRequest(
            network=network.message, open=_open_set(open), defaults=defaults
        )
        with translated(self.target):
            return _with_warnings(self._evaluator.RunReliability(request), network)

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
        """Judge many candidates. The arguments up to load_factors have an entry for each.

        open_sets: whole open sets, as lists of ids or rows of positions in network.switch_ids.
        outages: branches out of service, likewise, by network.branch_ids.
        conductors: for each line id, the id of a conductor in the catalogue.
        snapshots: the one snapshot of the profiles to judge it at. Without it, all count.
        load_factors: in place of profiles, a factor on the load of each of network.bus_ids.
        """
        if reliability is True or (load_points and not reliability):
            reliability = ReliabilityDefaults()
        setup = pb.EvaluateSetup(
            limits=limits,
            engine=_choice(engine, ENGINES, "engine"),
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
        batches = candidates.batches(self._streams, detailed=details or load_points)
        streams = EvaluatorStreams(
            self._channel, network.message, setup, self._streams, network.digest
        )
        with translated(self.target), streams:
            batch = wire.Batch.join(streams.run(batches, last=True), candidates.count)
        network.digest = streams.digest
        return batch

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
        warm_start: Iterable[str] | None = None,
        reliability: ReliabilityDefaults | None = None,
        method: str = "auto",
        seed: int = 0,
        time_limit: float | None = None,
        max_evaluations: int | None = None,
        on_progress: Callable[[Progress], object] | None = None,
        on_incumbent: Callable[[reconfiguration_pb2.Configuration], object] | None = None,
    ) -> reconfiguration_pb2.ReconfigureResult:
        """Find the switches to open. `time_limit` is in seconds.

        objectives: any of "loss", "saifi", "saidi", "ens" and "switching".
        warm_start: the open set of an earlier answer.
        """
        request = reconfiguration_pb2.ReconfigureRequest(
            network=network.message,
            objectives=[_choice(name, OBJECTIVES, "objective") for name in _ids(objectives)],
            limits=limits,
            profiles=profiles,
            rules=_rules(locked, max_switching, remote_only),
            manual_cost_kw=manual_cost_kw,
            warm_start=_open_set(warm_start),
            reliability=reliability,
            options=_options(method, seed, time_limit, max_evaluations),
        )
        call = self._reconfiguration.Reconfigure(request)
        return _with_warnings(
            self._follow(call, progress=on_progress, incumbent=on_incumbent), network
        )

    def restore(
        self,
        network: Network,
        faults: Iterable[str] = (),
        *,
        every_fault: bool = False,
        limits: Limits | None = None,
        emergency_limits: Limits | None = None,
        locked: Iterable[str] = (),
        max_switching: int | None = None,
        remote_only: bool = False,
        method: str = "auto",
        seed: int = 0,
        time_limit: float | None = None,
        max_evaluations: int | None = None,
        on_progress: Callable[[Progress], object] | None = None,
        on_incumbent: Callable[[reconfiguration_pb2.Configuration], object] | None = None,
    ) -> reconfiguration_pb2.RestoreResult:
        """Isolate these branches or buses and bring load back; or audit every single fault."""
        request = reconfiguration_pb2.RestoreRequest(
            network=network.message,
            faults=_ids(faults),
            every_fault=every_fault,
            limits=limits,
            emergency_limits=emergency_limits,
            rules=_rules(locked, max_switching, remote_only),
            options=_options(method, seed, time_limit, max_evaluations),
        )
        call = self._reconfiguration.Restore(request)
        return _with_warnings(
            self._follow(call, progress=on_progress, incumbent=on_incumbent), network
        )

    def _follow(self, call: Any, **listeners: Callable[[Any], object] | None) -> Any:
        """Pass a solve's news to its listeners, and return its result."""
        result = None
        try:
            with translated(self.target):
                for response in call:
                    kind = response.WhichOneof("content")
                    if kind == "result":
                        result = response.result
                    elif listener := listeners.get(kind):
                        listener(getattr(response, kind))
        finally:
            call.cancel()
        if result is None:
            raise FeederforgeError("The solve ended without a result.")
        return result


def _options(
    method: str, seed: int, time_limit: float | None, max_evaluations: int | None
) -> SolveOptions:
    if not (0 <= seed < 2**64 and 0 <= (max_evaluations or 0) < 2**64):
        raise InputError("seed and max_evaluations must be between 0 and 2**64.")
    budget = Budget(time_limit_seconds=time_limit, max_evaluations=max_evaluations)
    return SolveOptions(method=method, seed=seed, budget=budget)


def _with_warnings(result: Any, network: Network) -> Any:
    """What reading the network warned of belongs with every result for it."""
    result.warnings.extend(network.warnings)
    return result
