"""The evaluator's RPCs."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from grpc import ServicerContext

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1 import files_pb2
from feederforge.v1.network_pb2 import Bus, Network, Source
from feederforge_services.base.errors import InputError
from feederforge_services.base.workers import Workers
from feederforge_services.evaluator.cache import Cache
from feederforge_services.evaluator.checks import check_network
from feederforge_services.evaluator.engines.pandapower import exchange
from feederforge_services.evaluator.engines.pandapower.export_warnings import export_warnings
from feederforge_services.evaluator.flow import run_flow
from feederforge_services.evaluator.formats import profiles, reading, table_export
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.report import run_reliability
from feederforge_services.evaluator.replacing import replace_lines
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.evaluator.results import Results
from feederforge_services.evaluator.session import Session
from feederforge_services.evaluator.short_circuit import run_short_circuit
from feederforge_services.serving import metrics
from feederforge_services.serving.server import Host

STATUS_LABELS: dict[int, str] = {
    number: name.removeprefix("CANDIDATE_STATUS_").lower()
    for name, number in pb.CandidateStatus.items()
}


def mount(host: Host, workers: Workers) -> None:
    """Serve the evaluator and the file service."""
    resources = ComputeResources(host.settings.threads, workers)
    networks = Cache(resources, host.settings.cache_mib * 2**20)
    evaluator = EvaluatorCalls(networks, resources)
    files = FileCalls(networks, workers)
    host.add(
        pb,
        Evaluate=evaluator.evaluate,
        RunFlow=evaluator.run_flow,
        RunReliability=evaluator.run_reliability,
        RunShortCircuit=evaluator.run_short_circuit,
        CheckNetwork=evaluator.check_network,
    )
    host.add(
        files_pb2,
        ImportNetwork=files.import_network,
        ImportProfiles=files.import_profiles,
        ExportNetwork=files.export_network,
        ReplaceLines=files.replace_lines,
        ListLineTypes=files.list_line_types,
    )
    host.before_ready(partial(_compile_kernel, resources))


@cache
def _compile_kernel(resources: ComputeResources) -> None:
    one_bus = Network(buses=[Bus(id="1", nominal_kv=1)], sources=[Source(bus="1")])
    session = Session(LoadedNetwork(one_bus, resources), pb.EvaluateSetup(), solves_flow=False)
    session.evaluate(pb.CandidateBatch(count=1))


class EvaluatorCalls:
    """The RPCs of EvaluatorService."""

    def __init__(self, networks: Cache, resources: ComputeResources) -> None:
        self._cache = networks
        self._resources = resources

    def evaluate(
        self, requests: Iterator[pb.EvaluateRequest], _: ServicerContext
    ) -> Iterator[pb.EvaluateResponse]:
        session = None
        for request in requests:
            if session is None and request.HasField("setup"):
                ready, session = self._cache.session(request.setup)
                _compile_kernel(self._resources)  # so that Ready means ready
                yield pb.EvaluateResponse(ready=ready)
            elif session is not None and request.HasField("batch"):
                with metrics.QUEUED_BATCHES.track_inprogress():
                    results = session.evaluate(request.batch)
                _count(results)
                response = pb.EvaluateResponse()
                results.pack(response.results)
                yield response
            else:
                raise InputError("A stream starts with one setup, and goes on with batches only.")

    def run_flow(self, request: pb.RunFlowRequest, _: ServicerContext) -> pb.RunFlowResponse:
        return run_flow(self._cache.network(request.network), request)

    def run_reliability(
        self, request: pb.RunReliabilityRequest, _: ServicerContext
    ) -> pb.RunReliabilityResponse:
        return run_reliability(self._cache.network(request.network), request)

    def run_short_circuit(
        self, request: pb.RunShortCircuitRequest, _: ServicerContext
    ) -> pb.RunShortCircuitResponse:
        return run_short_circuit(self._cache.network(request.network), request)

    def check_network(
        self, request: pb.CheckNetworkRequest, _: ServicerContext
    ) -> pb.CheckNetworkResponse:
        network = self._cache.network(request.network)
        profiles = request.profiles if request.HasField("profiles") else None
        return pb.CheckNetworkResponse(findings=check_network(network, profiles))


def _count(results: Results) -> None:
    metrics.BATCH_SIZE.observe(len(results.status))
    for status, count in enumerate(np.bincount(results.status).tolist()):
        if count:
            metrics.CANDIDATES.labels(STATUS_LABELS[status]).inc(count)


class FileCalls:
    """The RPCs of FileService."""

    def __init__(self, networks: Cache, workers: Workers) -> None:
        self._cache = networks
        self._workers = workers

    def import_network(
        self, request: files_pb2.ImportNetworkRequest, _: ServicerContext
    ) -> files_pb2.ImportNetworkResponse:
        network, warnings = reading.read_network(request)
        return files_pb2.ImportNetworkResponse(network=network, warnings=warnings)

    def import_profiles(
        self, request: files_pb2.ImportProfilesRequest, _: ServicerContext
    ) -> files_pb2.ImportProfilesResponse:
        snapshots, warnings = profiles.read(request)
        return files_pb2.ImportProfilesResponse(profiles=snapshots, warnings=warnings)

    def export_network(
        self, request: files_pb2.ExportNetworkRequest, _: ServicerContext
    ) -> files_pb2.ExportNetworkResponse:
        network = self._cache.network(request.network)
        open_switches = network.open_switches(request)
        if request.format == files_pb2.EXPORT_FORMAT_TABLES:
            files, warnings = table_export.write(network.message, network.grid, open_switches)
            return files_pb2.ExportNetworkResponse(files=files, warnings=warnings)
        file = files_pb2.File(name="network.json", content=exchange.export(network, open_switches))
        return files_pb2.ExportNetworkResponse(files=[file], warnings=export_warnings(network))

    def replace_lines(
        self, request: files_pb2.ReplaceLinesRequest, _: ServicerContext
    ) -> files_pb2.ReplaceLinesResponse:
        replace_lines(request.network, request.replacements)
        return files_pb2.ReplaceLinesResponse(network=request.network)

    def list_line_types(
        self, request: files_pb2.ListLineTypesRequest, _: ServicerContext
    ) -> files_pb2.ListLineTypesResponse:
        return files_pb2.ListLineTypesResponse(types=exchange.line_types(self._workers))
