"""A small valid request for each RPC, and a way to send any of them."""

import numpy as np
import pandapower as pp
from google.protobuf import descriptor_pool, message_factory

import feederforge as ff
from feederforge.v1 import (
    conductors_pb2,
    evaluator_pb2,
    files_pb2,
    layout_pb2,
    maintenance_pb2,
    reconfiguration_pb2,
)
from tests.support import networks, pandapower_nets, reading, sites
from tests.support.plans import economics
from tests.support.works import random_works

PATIENCE_SECONDS = 400  # the first solve compiles
UNRELEASED = {"EvaluatorService.RunShortCircuit"}  # no release has saved a request for these yet


def of_every_job():
    """Return a request for each job, by the name of its RPC."""
    network = _network()
    site = _site()
    works = random_works(1, jobs=3)
    works.jobs[0].branch = "l2"
    profiles = ff.Profiles(snapshots=[ff.Snapshot(hours=1, load_factor=0.5), ff.Snapshot(hours=2)])
    electrical = ff.Electrical(nominal_kv=10, conductor=sites.CABLES[1])
    return {
        "EvaluatorService.RunFlow": evaluator_pb2.RunFlowRequest(
            network=network, profiles=profiles
        ),
        "EvaluatorService.RunReliability": evaluator_pb2.RunReliabilityRequest(network=network),
        "EvaluatorService.RunShortCircuit": evaluator_pb2.RunShortCircuitRequest(
            network=_network_with_short_circuit_data(),
            cases=[{"buses": ["bus:1"]}, {"open": {"ids": ["switch:1"]}, "buses": ["bus:2"]}],
        ),
        "EvaluatorService.CheckNetwork": evaluator_pb2.CheckNetworkRequest(network=network),
        "FileService.ExportNetwork": files_pb2.ExportNetworkRequest(
            network=network, format="EXPORT_FORMAT_TABLES"
        ),
        "ReconfigurationService.Reconfigure": reconfiguration_pb2.ReconfigureRequest(
            network=network, profiles=profiles
        ),
        "ReconfigurationService.Restore": reconfiguration_pb2.RestoreRequest(
            network=network, faults=["l1"]
        ),
        "LayoutService.Layout": layout_pb2.LayoutRequest(
            site=site, feeder_capacity_kva=1800, electrical=electrical
        ),
        "ConductorsService.Plan": conductors_pb2.PlanRequest(
            site=site, catalogue=sites.CABLES, economics=economics()
        ),
        "ConductorsService.Size": conductors_pb2.SizeRequest(
            network=network, catalogue=sites.CABLES, economics=economics()
        ),
        "MaintenanceService.Schedule": maintenance_pb2.ScheduleRequest(
            works=works, outages={"network": network}
        ),
    }


def _network():
    network = networks.random_feeder(1, buses=6, ties=2, generation=True, rated=True)
    network.buses.add(id="low", nominal_kv=0.4)
    network.transformers.add(
        id="t",
        hv_bus="b3",
        lv_bus="low",
        rated_kva=400,
        hv_kv=10,
        lv_kv=0.4,
        r_percent=1,
        x_percent=4,
    )
    return network


def _network_with_short_circuit_data():
    net = pandapower_nets.small_net()
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = [500.0, 0.1]
    return reading.read("net.json", pp.to_json(net))[0]


def _site():
    site = sites.random_site(np.random.default_rng(0), 4, 2, 1, routes=0.6)
    site.forbidden_areas.add().rings.add(
        corners=[{"x": 0, "y": 0}, {"x": 90, "y": 0}, {"x": 0, "y": 90}]
    )
    return site


def types_of(name):
    """Return the classes of an RPC's request and answer. A solve's answer is its result."""
    method = descriptor_pool.Default().FindMethodByName(f"feederforge.v1.{name}")
    answer = method.output_type
    if method.server_streaming:
        answer = answer.fields_by_name["result"].message_type
    return message_factory.GetMessageClass(method.input_type), message_factory.GetMessageClass(
        answer
    )


def call(channel, name, request):
    """Send a request, and return its answer. A solve goes through its unary twin."""
    if not hasattr(request, "options"):
        return _call_unary(channel, name, request)
    wrapper, _ = types_of(f"{name}Unary")
    return _call_unary(channel, f"{name}Unary", wrapper(request=request)).result


def _call_unary(channel, name, request):
    request_type, answer_type = types_of(name)
    method = channel.unary_unary(
        f"/feederforge.v1.{name.replace('.', '/')}",
        request_type.SerializeToString,
        answer_type.FromString,
    )
    return method(request, timeout=PATIENCE_SECONDS)
