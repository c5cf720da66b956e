"""Reading answers to the call's clock. Work is counted in Python's calls, and never timed."""

import json
import sys
from datetime import datetime, timedelta

import pytest

from feederforge.v1.files_pb2 import File, ImportNetworkRequest, ImportProfilesRequest
from feederforge.v1.site_pb2 import ImportCatalogueRequest, ImportSiteRequest
from feederforge_services.base import pacing
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError, DeadlineError
from feederforge_services.evaluator.formats import profiles
from feederforge_services.evaluator.formats.reading import read_network
from feederforge_services.sites.catalogue import read_catalogue
from feederforge_services.sites.reading import read_site
from feederforge_services.tables import json_text
from tests.support import cim_models
from tests.support.sample_files import feature, geojson_of, workbook_of

ROWS = 200
# With small batches, a small file shows what a large one would.
ITEMS_PER_CHECKPOINT = 4
READING_CODE = ("services/tables/", "evaluator/formats/", "services/sites/")


def lines(header, row, count):
    return "\n".join([header, *(row.format(n=n, before=n - 1) for n in range(1, count)), ""])


def bus_table(count):
    return lines("bus,kv,p_kw,q_kvar,is_source\nb0,10,0,0,1", "b{n},10,1.5,0,0", count).encode()


def branch_table(count):
    header = "branch,from_bus,to_bus,r_ohm,x_ohm,closed,failure_rate"
    return lines(header, "l{n},b{before},b{n},1,1,1,0.1", count).encode()


def network_reader(side_table=None, **contents):
    files = [File(name=name, content=content) for name, content in contents.items()]
    side_tables = [File(name="side", content=side_table)] if side_table else []
    request = ImportNetworkRequest(files=files, side_tables=side_tables)
    return lambda: read_network(request)


def csv_files(count):
    side_table = lines("id,customers", "b{n},3", count).encode()
    return network_reader(side_table, buses=bus_table(count), branches=branch_table(count))


def workbook(count):
    return network_reader(book=workbook_of(buses=bus_table(count), branches=branch_table(count)))


def matpower_case(count):
    text = lines("mpc.bus = [0 3 0 0 0 0 1 1 0 10", "{n} 1 1 0 0 1 1 1 0 10", count) + "];"
    text += lines("mpc.branch = [", "{before} {n} 1 1 0 0 0 0 0 0 1", count) + "];"
    text += lines("mpc.gen = []; mpc.baseMVA = 1;", "x = {n};", count)
    return network_reader(case=text.encode())


def frame(columns, rows):
    content = {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}
    return {"_class": "DataFrame", "_object": json.dumps(content)}


def pandapower_file(count):
    document = {
        "bus": frame("vn_kv", [[10]] * count),
        "ext_grid": frame("bus vm_pu", [[0, 1]]),
        "load": frame("bus p_mw q_mvar", [[n, 1, 0] for n in range(count)]),
        "switch": frame("bus element et closed", [[0, n, "b", True] for n in range(1, count)]),
    }
    return network_reader(net=json.dumps(document).encode())


def power_grid_model_file(count):
    load = {"status": 1, "type": 1, "p_specified": 1, "q_specified": 0}
    document = {
        "node": [{"id": n, "u_rated": 1e4} for n in range(count)],
        "source": [{"id": -1, "node": 0, "status": 1, "u_ref": 1}],
        "sym_load": [{"id": count + n, "node": n} | load for n in range(count)],
    }
    return network_reader(net=json.dumps(document).encode())


def cim_files(count):
    cim = cim_models.feeders(count, solved=True)
    for number in range(count):
        cim_models.add_every_kind(cim, f"end{number}", prefix=f"{number}.")
    return network_reader(**cim.files())


def cim_node_breaker_file(count):
    cim = cim_models.feeders(count, node_breaker=True)
    for number in range(count):  # so that each takes the voltage of its neighbours
        cim.set(f"end{number}", ConnectivityNodeContainer=None)
        cim.regulating("SynchronousMachine", f"machine{number}", f"end{number}", kv=20)
    return network_reader(**cim.one_file())


def street_map(count):
    features = [feature("Point", [n, 9], id=n, kind="substation") for n in range(count)]
    features += [feature("LineString", [[n, 0], [n + 1, 0]]) for n in range(count)]
    features.append(feature("Polygon", [[[n, 500 + n % 2] for n in range(count)]]))
    request = ImportSiteRequest(points=File(name="map", content=geojson_of(features, crs=None)))
    return lambda: read_site(request)


def profile_table(count):
    file = File(name="profiles", content=lines("snapshot,hours,load", "{n},1,1", count).encode())
    return lambda: profiles.read(ImportProfilesRequest(file=file))


def quarter_hours(count):
    return [str(datetime(2027, 3, 1) + n * timedelta(minutes=15)) for n in range(count)]


def profile_reader(content, count):
    request = ImportProfilesRequest(file=File(name="profiles", content=content.encode()))
    for n in range(count):
        request.network.buses.add(id=f"bus:{n}")
        request.network.loads.add(id=f"load:{n}", bus=f"bus:{n}", p_kw=1, profile="homes")
    return lambda: profiles.read(request)


def shape_table(count):
    rows = [f"{time},0.5" for time in quarter_hours(count)]
    return profile_reader("\n".join(["time,homes", *rows, ""]), count)


def simbench_profiles(count):
    rows = [[time, 0.5, 0.5] for time in quarter_hours(count)]
    document = {
        "bus": frame("vn_kv", [[10]]),
        "profiles": {"load": frame("time homes_pload homes_qload", rows)},
    }
    return profile_reader(json.dumps(document), count)


def catalogue(count):
    header = "conductor,cost_per_km,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km"
    file = File(name="conductors", content=lines(header, "c{n},1,1,1,1,1", count).encode())
    return lambda: read_catalogue(ImportCatalogueRequest(file=file), standard_types=list)


INPUTS = [
    csv_files,
    workbook,
    matpower_case,
    pandapower_file,
    power_grid_model_file,
    cim_files,
    cim_node_breaker_file,
    street_map,
    profile_table,
    shape_table,
    simbench_profiles,
    catalogue,
]


class CountingClock(Clock):
    """Counts its checkpoints, and is cancelled at the one given."""

    def __init__(self, cancel_at=None):
        super().__init__()
        self.checkpoints = 0
        self._cancel_at = cancel_at

    def checkpoint(self):
        self.checkpoints += 1
        if self.checkpoints == self._cancel_at:
            self.cancellation.cancel()
        super().checkpoint()


def most_calls_between_checkpoints(read):
    """Return the most calls that any one function of the readers makes without a checkpoint."""
    clock = CountingClock()
    calls = {}
    seen_checkpoints = 0
    most = (0, "")

    def count(frame, event, _):
        nonlocal seen_checkpoints, most
        if clock.checkpoints != seen_checkpoints:
            seen_checkpoints = clock.checkpoints
            calls.clear()
        caller = {"call": frame.f_back, "c_call": frame}.get(event)
        if caller and any(folder in caller.f_code.co_filename for folder in READING_CODE):
            calls[caller.f_code] = calls.get(caller.f_code, 0) + 1
            most = max(most, (calls[caller.f_code], caller.f_code.co_qualname))

    with clock.running():
        sys.setprofile(count)
        try:
            read()
        finally:
            sys.setprofile(None)
    return most


@pytest.mark.parametrize("make_reader", INPUTS)
def test_no_loop_over_a_files_rows_is_without_checkpoints(monkeypatch, make_reader):
    monkeypatch.setattr(pacing, "ITEMS_PER_CHECKPOINT", ITEMS_PER_CHECKPOINT)
    read = make_reader(ROWS)
    read()  # once, for what is worked out only on first use
    calls, function = most_calls_between_checkpoints(read)
    assert 0 < calls < ROWS - 1, function


@pytest.mark.parametrize("make_reader", INPUTS)
def test_reading_ends_at_the_first_checkpoint_after_a_cancel(make_reader):
    read = make_reader(20)
    whole = CountingClock()
    with whole.running():
        read()
    for cancel_at in range(1, whole.checkpoints, whole.checkpoints // 10):
        clock = CountingClock(cancel_at)
        with clock.running(), pytest.raises(CancelledError):
            read()
        assert clock.checkpoints == cancel_at


def test_reading_ends_at_the_deadline():
    with Clock(seconds=0).running(), pytest.raises(DeadlineError):
        csv_files(20)()


def test_a_long_json_text_is_parsed_alike_and_can_be_cancelled_midway(monkeypatch):
    monkeypatch.setattr(json_text, "LONGEST_IN_ONE_GO", 100)
    text = json.dumps([{"a": [n, n / 3]} for n in range(100)])
    assert json.dumps(json_text.parse("long.json", text)) == text
    with CountingClock(cancel_at=150).running(), pytest.raises(CancelledError):
        json_text.parse("long.json", text)
