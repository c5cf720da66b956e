"""An existing line has the conductor that its route names, and keeps that name."""

import csv
import json

import pandapower as pp
import pytest

import feederforge as ff
from tests.support.command import run
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.pandapower_nets import exported
from tests.support.sites import CABLES, scattered, site_of

THIN, BIG = CABLES[0], CABLES[3]
POINTS = "id,kind,x,y,kva\nS,substation,0,0,\nA,load,4000,0,500\nB,load,5000,0,3000\n"
ROUTES = "from_id,to_id,existing,conductor\nS,A,yes,thin\n"
CATALOGUE = (
    "conductor,cost_per_km,area_mm2,max_a,r_ohm_per_km,x_ohm_per_km\n"
    "thin,10000,25,100,1.2,0.13\n"
    "big,40000,240,420,0.125,0.1\n"
)


def add_existing(site, from_id, to_id, conductor):
    site.message.routes.add(from_id=from_id, to_id=to_id, existing=True, conductor=conductor)


def electrical(new, *existing):
    return ff.Electrical(nominal_kv=10, conductor=new, existing_conductors=existing)


def lay_out_from_files(suite, folder, routes, *flags):
    """Run the command, and return the rows of lines.csv and the result."""
    for name, text in [("p.csv", POINTS), ("r.csv", routes), ("cat.csv", CATALOGUE)]:
        (folder / name).write_text(text)
    arguments = "layout p.csv --routes r.csv --kv 10 --conductors cat.csv --conductor big --out o"
    run(*arguments.split(), *flags, "--server", suite.target, cwd=folder)
    lines = list(csv.DictReader((folder / "o/lines.csv").read_text("utf-8-sig").splitlines()))
    return lines, json.loads((folder / "o/result.json").read_text())


def solved_by_pandapower(lines):
    """Build the lines of lines.csv in pandapower from the input files' figures, and solve them."""
    catalogue = {row["conductor"]: row for row in csv.DictReader(CATALOGUE.splitlines())}
    net = pp.create_empty_network()
    bus = {id_: pp.create_bus(net, vn_kv=10) for id_ in "SAB"}
    pp.create_ext_grid(net, bus["S"])
    for id_, mva in [("A", 0.5), ("B", 3)]:
        pp.create_load_from_cosphi(net, bus[id_], mva, cos_phi=0.9, mode="underexcited")
    for line in lines:
        conductor = catalogue["thin" if line["existing"] == "1" else "big"]
        assert line["conductor"] == conductor["conductor"]
        pp.create_line_from_parameters(
            net,
            bus[line["from_id"]],
            bus[line["to_id"]],
            length_km=float(line["length_m"]) / 1000,
            r_ohm_per_km=float(conductor["r_ohm_per_km"]),
            x_ohm_per_km=float(conductor["x_ohm_per_km"]),
            c_nf_per_km=0,
            max_i_ka=float(conductor["max_a"]) / 1000,
        )
    pp.runpp(net, numba=False)
    return net


def test_a_thin_existing_line_is_not_loaded_as_if_it_were_the_new_conductor(suite, tmp_path):
    lines, result = lay_out_from_files(suite, tmp_path, ROUTES, "--also-straight")
    net = solved_by_pandapower(lines)
    assert result["summary"]["status"].endswith("OPTIMAL")
    assert result["cost"] == pytest.approx(200_000)
    assert net.res_line.loading_percent.max() < 100
    assert net.res_bus.vm_pu.min() > 0.95
    assert result["check"]["min_voltage_pu"] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)


def test_an_overloaded_existing_line_is_shown_as_it_is_in_every_file(suite, tmp_path):
    lines, result = lay_out_from_files(suite, tmp_path, ROUTES + "A,B,no,\n")
    loading = solved_by_pandapower(lines).res_line.loading_percent.tolist()
    assert loading[0] == pytest.approx(255, abs=1)
    assert result["summary"]["status"].endswith("INFEASIBLE")
    assert [float(line["loading_percent"]) for line in lines] == pytest.approx(loading, abs=0.1)

    features = json.loads((tmp_path / "o/lines.geojson").read_text())["features"]
    drawn = [each["properties"] for each in features if each["geometry"]["type"] == "LineString"]
    assert [line["conductor"] for line in drawn] == ["thin", "big"]
    net = exported(suite, suite.load_network(tmp_path / "o/network.json"))
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent.tolist() == pytest.approx(loading, abs=0.1)


@pytest.mark.parametrize("method", ["auto", "fuzzy-pso"])
def test_a_strong_existing_line_carries_more_than_a_new_one_could(suite, method):
    site = site_of((0, 0, 0), (4000, 0, 3000), (4500, 0, 500), routes=[(1, 2)])
    add_existing(site, "p0", "p1", BIG.id)
    result = suite.layout(site, electrical=electrical(THIN, BIG), method=method)
    assert result.summary.status == OPTIMAL
    assert [line.conductor for line in result.lines] == [BIG.id, THIN.id]
    assert "assumed_conductor" not in codes(result)


@pytest.mark.parametrize(("named", "label"), [("", BIG.id), ("unknown", "unknown")])
def test_a_conductor_that_is_not_described_is_taken_as_the_new_with_a_warning(suite, named, label):
    site = site_of((0, 0, 0), (4000, 0, 500), (5000, 0, 3000), routes=[(1, 2)])
    add_existing(site, "p0", "p1", named)
    result = suite.layout(site, electrical=electrical(BIG, THIN))
    assert result.summary.status == OPTIMAL
    assert [line.conductor for line in result.lines] == [label, BIG.id]
    assert (result.network.lines[0].name, result.network.lines[0].max_a) == (label, BIG.max_a)
    (warning,) = result.warnings
    assert (warning.code, warning.ids) == ("assumed_conductor", ["L1"])


def test_a_conductor_that_is_described_twice_is_refused(suite):
    with pytest.raises(ff.InputError, match="more than once"):
        suite.layout(site_of((0, 0, 0), (10, 0, 5)), electrical=electrical(BIG, THIN, THIN))


@pytest.mark.parametrize(("new", "existing"), [(BIG, THIN), (THIN, BIG)])
def test_the_search_keeps_the_rating_of_each_line_on_a_site_too_large_to_enumerate(
    suite, new, existing
):
    site = scattered(40)
    site.message.also_straight = True
    for line in suite.layout(site).lines[:12]:
        add_existing(site, line.from_id, line.to_id, existing.id)
    result = suite.layout(site, electrical=electrical(new, existing), max_evaluations=5_000_000)
    assert result.summary.status in (FEASIBLE, OPTIMAL)
    assert any(line.existing for line in result.lines)
    for line, branch in zip(result.lines, result.network.lines, strict=True):
        conductor = existing if line.existing else new
        assert (line.conductor, branch.max_a) == (conductor.id, conductor.max_a)


def test_two_existing_lines_may_cross_where_no_new_one_may(suite):
    site = site_of((0, 0, 0), (100, 100, 5), (100, 0, 5), (0, 100, 5), routes=[(0, 2)])
    add_existing(site, "p0", "p1", "")
    add_existing(site, "p2", "p3", "")
    assert suite.layout(site, no_crossings=True).summary.status == OPTIMAL
    site.message.routes[-1].existing = False
    assert suite.layout(site, no_crossings=True).summary.status == INFEASIBLE


def test_also_straight_bypasses_a_dear_route_between_the_same_points(suite):
    site = site_of((0, 0, 0), (100, 0, 5), routes=[(0, 1)])
    site.message.routes[0].cost_factor = 5
    assert suite.layout(site).cost == pytest.approx(500)
    site.message.also_straight = True
    assert suite.layout(site).cost == pytest.approx(100)
