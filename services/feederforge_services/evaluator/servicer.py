"""The evaluator's gRPC face."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1 import evaluator_pb2_grpc, files_pb2, files_pb2_grpc
from feederforge.v1.network_pb2 import Bus, Network, Source
from feederforge_services.base.errors import InputError
from feederforge_services.base.workers import Workers
from feederforge_services.evaluator import checks, replacing, studies
from feederforge_services.evaluator.cache import Cache
from feederforge_services.evaluator.formats import profiles, reading, tables
from feederforge_services.evaluator.session import Case, Machine, Session
from feederforge_services.network.grid import Grid
from feederforge_services.serving import metrics
from feederforge_services.serving.server import Host

Context = grpc.ServicerContext
STATUS_LABELS = [
    name.removeprefix("CANDIDATE_STATUS_").lower() for name, _ in pb.CandidateStatus.items()
]


def mount(host: Host, workers: Workers) -> None:
    cores = host.settings.threads
    machine = Machine(cores, ThreadPoolExecutor(cores), workers, ThreadPoolExecutor(cores))
    cache = Cache(machine, host.settings.cache_mib * 2**20)
    evaluator_pb2_grpc.add_EvaluatorServiceServicer_to_server(Evaluator(cache), host.server)
    files_pb2_grpc.add_FileServiceServicer_to_server(Files(cache, workers), host.server)
    host.announce(pb, files_pb2)

    def compile_kernel() -> None:
        network = Network(buses=[Bus(id="1", nominal_kv=1)], sources=[Source(bus="1")])
        Session(Case(network, machine), pb.EvaluateSetup())

    host.before_ready(compile_kernel)


class Evaluator(evaluator_pb2_grpc.EvaluatorServiceServicer):
    def __init__(self, cache: Cache) -> None:
        self._cache = cache

    def Evaluate(
        self, requests: Iterator[pb.EvaluateRequest], context: Context
    ) -> Iterator[pb.EvaluateResponse]:
        session = None
        for request in requests:
            if request.HasField("setup") == (session is not None):
                raise InputError("A stream starts with one setup, and goes on with batches only.")
            if session is None:
                digest, session = self._cache.session(request.setup)
                yield pb.EvaluateResponse(ready=session.ready(digest))
                continue
            with metrics.QUEUED_BATCHES.track_inprogress():
                outcome = session.evaluate(request.batch, context.is_active)
            response = pb.EvaluateResponse()
            response.results.SetInParent()
            session.pack(outcome, response.results)
            metrics.BATCH_SIZE.observe(request.batch.count)
            for label, count in zip(
                STATUS_LABELS, np.bincount(outcome.results.status), strict=False
            ):
                if count:
                    metrics.CANDIDATES.labels(label).inc(int(count))
            yield response

    def RunFlow(self, request: pb.RunFlowRequest, context: Context) -> pb.RunFlowResponse:
        return studies.run_flow(self._cache.case(request.network)[1], request)

    def RunReliability(
        self, request: pb.RunReliabilityRequest, context: Context
    ) -> pb.RunReliabilityResponse:
        return studies.run_reliability(self._cache.case(request.network)[1], request)

    def CheckNetwork(
        self, request: pb.CheckNetworkRequest, context: Context
    ) -> pb.CheckNetworkResponse:
        return pb.CheckNetworkResponse(findings=checks.check(self._cache.case(request.network)[1]))


class Files(files_pb2_grpc.FileServiceServicer):
    def __init__(self, cache: Cache, workers: Workers) -> None:
        self._cache, self._workers = cache, workers

    def ImportNetwork(
        self, request: files_pb2.ImportNetworkRequest, context: Context
    ) -> files_pb2.ImportNetworkResponse:
        network, warnings = reading.read_network(
            request.files, request.side_tables, lambda xml: self._workers.call("convert_cgmes", xml)
        )
        return files_pb2.ImportNetworkResponse(network=network, warnings=warnings)

    def ImportProfiles(
        self, request: files_pb2.ImportProfilesRequest, context: Context
    ) -> files_pb2.ImportProfilesResponse:
        read, warnings = profiles.read(request.file, request.bus_ids)
        return files_pb2.ImportProfilesResponse(profiles=read, warnings=warnings)

    def ExportNetwork(
        self, request: files_pb2.ExportNetworkRequest, context: Context
    ) -> files_pb2.ExportNetworkResponse:
        _, case = self._cache.case(request.network)
        open_switches = studies.state(case, request.open if request.HasField("open") else None)
        if request.format == files_pb2.EXPORT_FORMAT_TABLES:
            files, warnings = tables.write(case.network, case.grid, open_switches)
            return files_pb2.ExportNetworkResponse(files=files, warnings=warnings)
        file = files_pb2.File(name="network.json", content=case.reference.export(open_switches))
        return files_pb2.ExportNetworkResponse(files=[file])

    def ReplaceLines(
        self, request: files_pb2.ReplaceLinesRequest, context: Context
    ) -> files_pb2.ReplaceLinesResponse:
        replacing.replace_lines(request.network, Grid.of(request.network), request.replacements)
        return files_pb2.ReplaceLinesResponse(network=request.network)

    def ListLineTypes(
        self, request: files_pb2.ListLineTypesRequest, context: Context
    ) -> files_pb2.ListLineTypesResponse:
        response = files_pb2.ListLineTypesResponse()
        for name, own in self._workers.call("line_types").items():
            figures = {key: own[key] for key in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")}
            response.types.add(
                id=name, max_a=own["max_i_ka"] * 1e3, area_mm2=own["q_mm2"], **figures
            )
        return response
