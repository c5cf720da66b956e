"""Seeded damage to requests and files gets an answer or a deliberate refusal, and nothing else.

FUZZ_ROUNDS says how many seeds are tried, and FUZZ_FIRST_SEED where they start.
"""

import copy
import json
import os
import random
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import grpc
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from feederforge.transport import channels
from feederforge.v1 import evaluator_pb2, files_pb2, maintenance_pb2, site_pb2
from feederforge.v1.files_pb2 import File, ImportNetworkRequest, ImportProfilesRequest
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import profiles
from feederforge_services.evaluator.formats.reading import read_network
from feederforge_services.maintenance.reading import read_works
from feederforge_services.sites.catalogue import read_catalogue
from feederforge_services.sites.reading import read_site
from tests.support import cim_models, pandapower_nets, refusals, requests, sample_files
from tests.support.damage import damage_file, damage_message, damage_number, zipped
from tests.support.sample_files import example
from tests.support.slow import slow_after
from tests.support.table_files import TABLES

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
FIRST_SEED = int(os.environ.get("FUZZ_FIRST_SEED", "0"))
FILE_ROUNDS = 4 * ROUNDS  # reading is cheap
JOBS = requests.of_every_job()


class Findings(NamedTuple):
    answered: int
    faults: list[str]


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def fault_in(error, subjects):
    """Return what is wrong with the way that a call failed, or None for a deliberate refusal."""
    if error.code() != grpc.StatusCode.INVALID_ARGUMENT:
        return f"{error.code().name}: {error.details()}"
    if reason := refusals.why_not_deliberate(error.details(), subjects):
        return f"{reason}: {error.details()}"
    return None


def damaged_request(name, valid, seed):
    request = copy.deepcopy(valid)
    rng = random.Random(f"{name}{seed}")
    damage = damage_number if seed % 2 else damage_message
    for _ in range(1 + seed % 3):
        damage(request, rng)
    if hasattr(request, "options"):
        request.options.budget.time_limit_seconds = 0.5
    return request


def fuzz_requests(target, name, valid, rounds=ROUNDS):
    fields = refusals.field_names(valid.DESCRIPTOR)
    answered = 0
    faults = []
    with channels.open_channel(target) as channel:
        for seed in seeds(rounds):
            try:
                requests.call(channel, name, damaged_request(name, valid, seed))
                answered += 1
            except grpc.RpcError as error:
                if fault := fault_in(error, fields):
                    faults.append(f"seed {seed}: {fault}")
    return Findings(answered, faults)


@pytest.mark.parametrize("name", slow_after(1, JOBS))
def test_a_damaged_request_is_answered_or_refused(suite, name):
    findings = fuzz_requests(suite.target, name, JOBS[name])
    assert findings.faults == []
    assert findings.answered


def test_bytes_that_are_no_message_are_refused(suite):
    with channels.open_channel(suite.target) as channel, pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/feederforge.v1.EvaluatorService/RunFlow")(b"\xff\xff\xff")
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def network_from(*files):
    return read_network(ImportNetworkRequest(files=files))[0]


def network_with_side_table(side_table, *files):
    return read_network(ImportNetworkRequest(files=files, side_tables=[side_table]))


def site_from(points, forbidden_areas=None, routes=None):
    request = site_pb2.ImportSiteRequest(
        points=points, routes=routes, forbidden_areas=forbidden_areas
    )
    return read_site(request)


def works_from(*files):
    return read_works(maintenance_pb2.ImportWorksRequest(files=files))


def examples(*paths):
    return {path.partition("/")[2]: example(path) for path in paths}


def feeder_tables():
    return examples("feeder/buses.csv", "feeder/branches.csv")


def feeder_workbook():
    buses, branches = feeder_tables().values()
    return {"net.xlsx": sample_files.workbook_of(buses=buses, branches=branches)}


def pandapower_json():
    """Return a network with every kind of element, without what is never read."""
    return only_what_is_read(pandapower_nets.random_net(2))


def faulted_pandapower_json():
    net = pandapower_nets.small_net()
    pp.create_ext_grid(net, 2, in_service=False, held=True)
    net.bus["faulted"] = [False, False, True, False]
    net.switch["held"] = net.switch["open_when_normal"] = [False, True, True, False]
    net.switch[["safety_tag", "max_fault_ka"]] = ["Permit 7", 12.5]
    return only_what_is_read(net)


def only_what_is_read(net):
    document = json.loads(pp.to_json(net))
    document["_object"] = {
        name: entry
        for name, entry in document["_object"].items()
        if name != "std_types" and '"data":[]' not in str(entry)
    }
    return {"net.json": json.dumps(document).encode()}


def power_grid_model_json():
    document = sample_files.power_grid_model_document(three_windings=True)
    return {"net.json": json.dumps(document).encode()}


def with_controls(file):
    return read_network(ImportNetworkRequest(files=[file], controls={"enabled": True}))


def controlled_pandapower_json():
    """Return a substation with tap controllers, profiles and load cases."""
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    pp.create_load(net, low, 5, 1, profile="homes")
    pp.create_sgen(net, low, 2, type="PV", profile="sun")
    for _ in range(2):
        pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    DiscreteTapControl(net, [0], 0.99, 1.01, level=[0, 1])
    ContinuousTapControl(net, 1, 1.02)
    time = {"time": ["01.01.2016 00:00", "01.01.2016 00:15"]}
    net["profiles"] = {
        "load": pd.DataFrame(time | {"homes_pload": [0.5, 1], "homes_qload": [0.25, 1]}),
        "renewables": pd.DataFrame(time | {"sun": [0, 0.75]}),
    }
    net["loadcases"] = pd.DataFrame({"pload": 1, "qload": 1, "PV_p": 0, "Slack_vm": 1}, ["hL"])
    return only_what_is_read(net)


def regulated_power_grid_model_json():
    document = sample_files.power_grid_model_document(three_windings=True)
    regulator = {"status": 1, "control_side": 1, "u_set": 20.2e3, "u_band": 400}
    document["data"]["transformer_tap_regulator"] = [
        regulator | {"id": 30, "regulated_object": 11, "line_drop_compensation_r": 0.5},
        regulator | {"id": 31, "regulated_object": 16},
    ]
    return {"net.json": json.dumps(document).encode()}


def profiles_from(file, **selection):
    request = ImportProfilesRequest(file=file, selection=selection)
    request.network.buses.add(id="B")
    request.network.loads.add(id="load:0", bus="B", p_kw=1, profile="homes")
    request.network.generators.add(id="sgen:0", bus="B", p_kw=1)
    return profiles.read(request)


def cim_export(**options):
    cim = cim_models.one_line(**options)
    cim_models.add_every_kind(cim, "b")
    return cim


def drawn_routes():
    """Return routes for the sample map, in parts and in degrees."""
    parts = [[[4.5113, 0], [4.513, 0.001]], [[4.5157, 0.0002], [4.513, 0.001]]]
    route = sample_files.feature("MultiLineString", parts, from_id="S", to_id="A")
    return sample_files.geojson_of([route])


OWN_HEADERS = {
    "buses.csv": "节点,电压,P,Q,电源\n,kV,MW,Mvar,\n1,10,0,0,是\n2,10,0.4,0.1,否\n".encode("gbk"),
    "branches.csv": b"ID,From,To,R (ohm/km),X (ohm/mi),Length (ft),Open,Rating (MVA),"
    b"Max loading (%)\nL,1,2,0.5,0.4,900,no,4,80%\n",
}
SIDE_TABLE = b"branch,failure_rate,locked,to_device\nN1,0.25,1,fuse\nT1,0.5,0,\n"
FAULTS = b"branch,faulted,held,open_when_normal,safety_tag\nN1,1,0,closed,\nT1,0,1,1,Permit 7\n"
SHAPES = b"""time,homes,homes_q,sgen:0,storage
28.03.2027 01:30,0.5,0.4,0,1
28.03.2027 01:45,0.6,0.5,0.1,0
28.03.2027 03:00,0.7,0.6,0.2,-1
"""
ROUTES = b"from_id,to_id,length_m,existing\n0,1,1200.5,1\n1,2,900,0\n"

# For each kind of input: its reader, and a function that returns valid files for it by name.
READERS = {
    "tables": (network_from, feeder_tables),
    "zipped tables": (network_from, lambda: {"net.zip": zipped(feeder_tables())}),
    "workbook": (network_from, feeder_workbook),
    "MATPOWER": (network_from, lambda: {"case.m": sample_files.MATPOWER_CASE.encode()}),
    "pandapower": (network_from, pandapower_json),
    "power-grid-model": (network_from, power_grid_model_json),
    "CGMES": (network_from, lambda: cim_export().files()),
    "CIM in one file": (
        network_from,
        lambda: cim_export(version="3.0", node_breaker=True).one_file(),
    ),
    "zipped CGMES": (network_from, lambda: {"model.zip": zipped(cim_export().files())}),
    "side table": (network_with_side_table, lambda: {"side.csv": SIDE_TABLE} | feeder_tables()),
    "faults": (network_with_side_table, lambda: {"side.csv": FAULTS} | feeder_tables()),
    "pandapower with faults": (network_from, faulted_pandapower_json),
    "profiles": (
        lambda file: profiles.read(ImportProfilesRequest(file=file)),
        lambda: examples("feeder/profiles.csv"),
    ),
    "shapes": (
        lambda file: profiles_from(file, first="2027-03-28"),
        lambda: {"profiles.csv": SHAPES},
    ),
    "shapes with hours": (profiles_from, lambda: {"profiles.csv": TABLES["profiles"].encode()}),
    "profile names": (
        network_with_side_table,
        lambda: {f"{name}.csv": TABLES[name].encode() for name in ("side", "buses", "branches")},
    ),
    "SimBench's profiles": (profiles_from, controlled_pandapower_json),
    "load cases": (lambda file: profiles_from(file, cases=["all"]), controlled_pandapower_json),
    "tap controllers": (with_controls, controlled_pandapower_json),
    "tap regulators": (with_controls, regulated_power_grid_model_json),
    "points and areas": (site_from, lambda: examples("town/points.csv", "town/lake.geojson")),
    "routes": (
        lambda points, routes: site_from(points, routes=routes),
        lambda: examples("yangling/points.csv") | {"routes.csv": ROUTES},
    ),
    "map": (site_from, lambda: {"site.geojson": sample_files.site_map()}),
    "two maps": (
        lambda points, routes: site_from(points, routes=routes),
        lambda: {"site.geojson": sample_files.site_map(), "routes.geojson": drawn_routes()},
    ),
    "own headers": (network_from, lambda: OWN_HEADERS),
    "catalogue": (
        lambda file: read_catalogue(
            site_pb2.ImportCatalogueRequest(file=file), standard_types=list
        ),
        lambda: examples("yangling/conductors.csv"),
    ),
    "works": (
        works_from,
        lambda: examples("outages/jobs.csv", "outages/days.csv", "outages/rules.csv"),
    ),
}


def as_files(contents):
    return [File(name=name, content=content) for name, content in contents.items()]


def damaged_files(valid, seed):
    contents = dict(valid)
    rng = random.Random(seed)
    name = rng.choice(list(contents))
    for _ in range(1 + seed % 3):
        contents[name] = damage_file(contents[name], rng)
    return as_files(contents)


def fuzz_files(read, valid):
    """Read in this process, where a refusal still shows the exception that it stands for."""
    answered = 0
    faults = []
    for seed in seeds(FILE_ROUNDS):
        try:
            read(*damaged_files(valid, seed))
            answered += 1
        except InputError as error:
            if cause := refusals.hidden_fault(error):
                faults.append(f"seed {seed}: it hides {cause!r}: {error}")
            elif reason := refusals.why_not_deliberate(str(error), subjects=valid):
                faults.append(f"seed {seed}: {reason}: {error}")
        except Exception as error:
            faults.append(f"seed {seed}: {error!r}")
    return Findings(answered, faults)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # what overflows is then refused
@pytest.mark.parametrize("kind", READERS)
def test_a_damaged_file_is_read_or_refused(kind):
    read, valid_files = READERS[kind]
    valid = valid_files()
    read(*as_files(valid))
    findings = fuzz_files(read, valid)
    assert findings.faults == []
    assert findings.answered < FILE_ROUNDS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_damaged_cim_model_in_sound_xml_is_read_or_refused():
    """Damage to the text mostly ends at the XML parser, so this damages the objects."""
    faults = []
    for seed in seeds(FILE_ROUNDS):
        rng = random.Random(seed)
        cim = cim_export(version=rng.choice(["2.4.15", "3.0"]), node_breaker=rng.random() < 0.5)
        for _ in range(1 + seed % 4):
            cim.damage(rng)
        files = rng.choice([cim.files(), cim.files(without=["SSH"]), cim.one_file()])
        try:
            network_from(*as_files(files))
        except InputError as error:
            if fault := refusals.hidden_fault(error) or refusals.why_not_deliberate(
                str(error), files
            ):
                faults.append(f"seed {seed}: {fault}: {error}")
        except Exception as error:
            faults.append(f"seed {seed}: {error!r}")
    assert faults == []


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["MATPOWER", "pandapower", "power-grid-model", "CGMES"])
def test_a_damaged_network_that_is_read_can_be_solved_and_written(suite, kind):
    valid = READERS[kind][1]()
    fields = refusals.field_names(evaluator_pb2.RunFlowRequest.DESCRIPTOR)
    answered = 0
    faults = []
    with channels.open_channel(suite.target) as channel:
        for seed in seeds(ROUNDS):
            try:
                network = network_from(*damaged_files(valid, seed))
            except InputError:
                continue
            uses = {
                "EvaluatorService.RunFlow": evaluator_pb2.RunFlowRequest(
                    network=network, engine="ENGINE_PANDAPOWER"
                ),
                "FileService.ExportNetwork": files_pb2.ExportNetworkRequest(
                    network=network, format="EXPORT_FORMAT_PANDAPOWER"
                ),
            }
            for name, request in uses.items():
                try:
                    requests.call(channel, name, request)
                    answered += 1
                except grpc.RpcError as error:
                    if fault := fault_in(error, fields):
                        faults.append(f"seed {seed}, {name}: {fault}")
    assert faults == []
    assert answered


def read_buses_with_a_bug(file):
    """Take every row to have five cells, which holds until the file is damaged."""
    return [line.split(b",")[4] for line in file.content.splitlines()]


def relabelling(message):
    """Return a reader that has the bug, and reports it as bad input."""

    def read(file):
        try:
            return read_buses_with_a_bug(file)
        except IndexError as error:
            raise InputError(message.format(error=error)) from None

    return read


@pytest.mark.parametrize(
    "read",
    [
        read_buses_with_a_bug,
        relabelling("buses.csv: {error}"),
        relabelling("buses.csv: the table is damaged."),
    ],
    ids=["as it is", "relabelled with its text", "relabelled without a trace"],
)
def test_the_fuzzer_finds_a_fault_planted_in_a_reader(read):
    valid = examples("feeder/buses.csv")
    read(*as_files(valid))
    assert "IndexError" in fuzz_files(read, valid).faults[0]


@pytest.mark.parametrize(
    ("code", "details", "is_fault"),
    [
        ("INTERNAL", "An internal error (KeyError). The server's log has it.", True),
        ("INVALID_ARGUMENT", "`network`: KeyError: 'b7'", True),
        ("INVALID_ARGUMENT", "`network`: list index out of range", True),
        ("INVALID_ARGUMENT", "pandapower cannot handle this network.", True),
        ("INVALID_ARGUMENT", "A number in the request is wrong.", True),
        ("INVALID_ARGUMENT", '`network.lines`: "KeyError" has no to_bus.', False),
    ],
)
def test_the_fuzzer_finds_a_fault_planted_in_a_server(code, details, is_fault):
    def fail(_, context):
        context.abort(grpc.StatusCode[code], details)

    server = grpc.server(ThreadPoolExecutor(1))
    handlers = {"RunFlow": grpc.unary_unary_rpc_method_handler(fail)}
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("feederforge.v1.EvaluatorService", handlers)]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        name = "EvaluatorService.RunFlow"
        findings = fuzz_requests(f"127.0.0.1:{port}", name, JOBS[name], rounds=1)
    finally:
        server.stop(grace=None).wait()
    assert bool(findings.faults) == is_fault
