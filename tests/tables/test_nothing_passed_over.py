"""Whatever in a table could change the answer is used, or named."""

import json

import pytest

import feederforge as ff
from feederforge_services.evaluator.formats import table_columns as network_columns
from feederforge_services.maintenance import table_columns as works_columns
from feederforge_services.sites import table_columns as site_columns
from tests.support.command import run
from tests.support.damage import zipped
from tests.support.outcomes import codes
from tests.support.sample_files import feature, geojson_of
from tests.support.table_files import (
    READERS,
    TABLES,
    as_csv,
    book_of,
    messages,
    read_works,
    rows_in,
    without_origins,
)

SCHEMAS = {
    "buses": network_columns.BUSES,
    "branches": network_columns.BRANCHES,
    "profiles": network_columns.PROFILES,
    "side": network_columns.SIDE_TABLE,
    "points": site_columns.POINTS,
    "routes": site_columns.ROUTES,
    "conductors": site_columns.CONDUCTORS,
    "jobs": works_columns.JOBS,
    "days": works_columns.DAYS,
    "rules": works_columns.RULES,
    "costs": works_columns.COSTS,
    "starts": works_columns.SCHEDULE,
}
RENAMINGS = [
    lambda name: "Kolumna",
    lambda name: f"{name}s",
    lambda name: f"{name} (summer)",
    lambda name: name.replace("_", "").upper(),
    lambda name: name.rpartition("_")[0] or name[:-1] or "z",
    lambda name: "",
]


def outcome(read, *arguments, **options):
    """Return what is read, and all that the user is told: the warnings, or the refusal."""
    try:
        data, warnings = read(*arguments, **options)
    except ff.InputError as error:
        return None, str(error)
    told = (each.message for each in warnings if not each.code.endswith("_taken"))
    return data, "\n".join(told)


@pytest.mark.parametrize("table", TABLES)
def test_the_sample_has_every_column_of_its_table(table):
    columns = SCHEMAS[table].columns
    other_ways = {column.name for column in columns if column.stands_for}
    other_keys = set(network_columns.KEY_COLUMNS) if table == "side" else set()
    header = rows_in(TABLES[table])[0]
    assert {column.name for column in columns} - other_ways - other_keys <= set(header)


@pytest.mark.parametrize("table", TABLES)
def test_a_renamed_column_changes_nothing_or_is_named(suite, folder, table):
    expected, said_anyway = outcome(READERS[table], suite, folder)
    header, *body = rows_in(TABLES[table])
    for position, name in enumerate(header):
        for rename in RENAMINGS:
            renamed = [*header[:position], rename(name), *header[position + 1 :]]
            (folder / f"{table}.csv").write_bytes(as_csv([renamed, *body]))
            data, told = outcome(READERS[table], suite, folder)
            if data is None and not rename(name):
                assert f"{table}.csv" in told
            elif data != expected:
                called = f'"{rename(name)}"' if rename(name) else f"number {position + 1}"
                assert called not in said_anyway
                assert called in told or (data is None and name in told), renamed


@pytest.mark.parametrize("table", TABLES)
def test_any_header_can_be_said_to_be_any_column(suite, folder, table):
    expected = READERS[table](suite, folder).data
    header, *body = rows_in(TABLES[table])
    known = SCHEMAS[table].by_name
    columns = {name: f"Kolumna {at}" for at, name in enumerate(header) if name in known}
    renamed = [columns.get(name, name) for name in header]
    (folder / f"{table}.csv").write_bytes(as_csv([renamed, *body]))
    data, warnings = READERS[table](suite, folder, columns=columns)
    assert data == expected and "ignored_columns" not in {each.code for each in warnings}


@pytest.mark.parametrize("table", TABLES)
def test_a_hidden_column_or_row_changes_nothing(suite, folder, table):
    expected = READERS[table](suite, folder).data
    (folder / f"{table}.csv").unlink()
    book = book_of(Data=TABLES[table])
    for letter, *_ in book.active.iter_cols():
        book.active.column_dimensions[letter.column_letter].hidden = True
    book.active.row_dimensions[2].hidden = True
    book.save(folder / f"{table}.xlsx")
    data, warnings = READERS[table](suite, folder)
    assert data == expected and "as in row 2" in messages(warnings, "hidden_rows")


def read_network_book(suite, path):
    return without_origins(suite.load_network(path, [path]))


def read_site_book(suite, path):
    site = suite.load_site(path)
    return site.message, site.warnings


@pytest.mark.parametrize(
    ("read", "sheets"),
    [
        (read_network_book, ("buses", "branches", "side")),
        (read_site_book, ("points", "routes")),
        (read_works, ("jobs", "days", "rules", "costs")),
    ],
)
def test_a_renamed_or_hidden_sheet_changes_nothing_or_is_named(suite, tmp_path, read, sheets):
    path = tmp_path / "book.xlsx"
    tables = {name: TABLES[name] for name in sheets}
    book_of(**tables).save(path)
    expected, told = outcome(read, suite, path)
    assert expected is not None and not told
    for name in sheets:
        for title, state in [("Arkusz", "visible"), (name, "hidden"), ("Arkusz", "veryHidden")]:
            book = book_of(**tables, Notes="made by the planning office")
            book.active = len(sheets)
            book[name].sheet_state = state
            book[name].title = title
            book.save(path)
            data, told = outcome(read, suite, path)
            assert '"Notes"' in told
            assert data == expected or f'"{title}"' in told, (name, title)


def test_rules_on_a_sheet_called_constraints_are_kept(suite, tmp_path):
    tables = {name: TABLES[name] for name in ("jobs", "days")}
    book_of(**tables, Constraints=TABLES["rules"]).save(tmp_path / "works.xlsx")
    works = suite.load_works(tmp_path / "works.xlsx")
    assert len(works.message.rules) == 1
    assert '"Constraints" as rules' in messages(works.warnings, "sheets_taken")


@pytest.mark.parametrize("name", ["kva", "capacity_kva", "max_lines", "cost_factor", "existing"])
def test_a_renamed_property_of_a_map_is_named(suite, tmp_path, name):
    features = [
        feature("Point", [0, 0], id="S", kind="substation", capacity_kva=900),
        feature("Point", [500, 0], id="A", kind="load", kva=100, max_lines=2),
        feature("LineString", [[0, 0], [500, 0]], existing=1, cost_factor=2),
    ]
    content = geojson_of(features, crs=None).replace(f'"{name}"'.encode(), b'"Pole"')
    (tmp_path / "site.geojson").write_bytes(content)
    warnings = suite.load_site(tmp_path / "site.geojson").warnings
    assert '"Pole" is not read' in messages(warnings, "ignored_columns")


def test_other_tables_in_a_folder_or_an_archive_are_named(suite, ring, tmp_path):
    (ring / "transformers.csv").write_text("id,kva\nT1,400\n")
    (tmp_path / "ring.zip").write_bytes(
        zipped({path.name: path.read_bytes() for path in ring.iterdir()})
    )
    for source in (ring, tmp_path / "ring.zip"):
        assert "transformers.csv" in messages(suite.load_network(source).warnings, "ignored_files")


def test_values_that_do_not_apply_to_their_row_are_named(suite, folder):
    (folder / "buses.csv").write_text(TABLES["buses"].replace("100,0,,", "100,0,1.04,"))
    assert '"A" is not a source' in messages(suite.load_network(folder).warnings, "ignored_values")
    (folder / "points.csv").write_text(TABLES["points"].replace("250.5,,", "250.5,630,"))
    assert '"B" is not a substation' in messages(suite.load_site(folder).warnings, "ignored_values")


def test_a_title_is_named_since_it_may_state_the_units(suite, ring):
    path = ring / "buses.csv"
    path.write_text("Loads in MW\n" + path.read_text())
    assert '"Loads in MW"' in messages(suite.load_network(ring).warnings, "ignored_title")


def test_results_and_check_name_an_unread_column_once(suite, ring):
    path = ring / "branches.csv"
    path.write_text(path.read_text().replace("\n", ",70\n").replace("closed,70", "closed,Rating"))
    network = suite.load_network(ring)
    for warnings in (suite.check(network).findings, suite.restore(network, ["L1"]).warnings):
        (warning,) = (each for each in warnings if each.code == "ignored_columns")
        assert warning.ids == ["Rating"] and 'as in "Rating (A)"' in warning.message


def test_the_command_names_only_the_sheets_that_none_of_its_inputs_is_on(suite, tmp_path):
    tables = {name: TABLES[name] for name in ("buses", "branches", "profiles")}
    book_of(**tables, Notes="checked in March").save(tmp_path / "all.xlsx")
    arguments = ["all.xlsx", "--profiles", "all.xlsx", "--json", "--server", suite.target]
    warnings = json.loads(run("flow", *arguments, cwd=tmp_path).stdout)["warnings"]
    assert [each["ids"] for each in warnings if each["code"] == "ignored_sheets"] == [["Notes"]]


def test_the_command_takes_columns_for_any_of_its_tables_and_refuses_one_for_none(suite, folder):
    (folder / "profiles.csv").write_text(TABLES["profiles"].replace("load", "Last"))
    command = ["flow", ".", "--profiles", "profiles.csv", "--server", suite.target]
    done = run(*command, "--column", "load=Last", cwd=folder)
    assert (
        done.returncode == 0 and '"Last" as load' in done.stdout and "--column" not in done.stdout
    )
    done = run(*command, "--column", "load=Lost", cwd=folder)
    assert done.returncode == 2 and '"load=Lost"' in done.stderr


def test_the_catalogue_of_a_layout_has_its_say_too(suite, folder):
    (folder / "conductors.csv").write_text(
        TABLES["conductors"].replace("c_nf_per_km", "Kapazitaet")
    )
    arguments = ["points.csv", "--kv", 10, "--conductors", "conductors.csv"]
    done = run("layout", *arguments, "--server", suite.target, cwd=folder)
    assert (
        '"Kapazitaet" is not read. To use one, rename it or say what it holds with --column'
        in done.stdout
    )


def test_a_negative_load_follows_the_profile_of_generation(suite, ring):
    def flow(load_c, profiles):
        (ring / "buses.csv").write_text(buses.replace("900,300", load_c))
        (ring / "profiles.csv").write_text(profiles)
        network = suite.load_network(ring)
        read = suite.load_profiles(ring / "profiles.csv", network, warnings.append)
        return suite.flow(network, profiles=read).loss_kw

    buses = (ring / "buses.csv").read_text()
    warnings = []
    at_a_quarter = flow("-200,0", "snapshot,hours,load\nall,1,1\n")
    assert not warnings
    assert flow("-800,0", "snapshot,hours,load,generation,C\nall,1,1,0,0.25\n") == at_a_quarter
    assert flow("-800,0", "snapshot,hours,load,generation\nall,1,1,0.25\n") == at_a_quarter
    assert '"C" is negative' in messages(warnings, "negative_loads")


@pytest.mark.parametrize("feed_in_kw", [100, 1200])
def test_a_negative_load_and_a_consumer_at_one_bus_each_follow_their_own_column(
    suite, ring, feed_in_kw
):
    network = suite.load_network(ring)
    network.message.loads.add(id="pv", bus="C", p_kw=-feed_in_kw)
    (ring / "profiles.csv").write_text("snapshot,hours,load,generation\nall,1,1,0.25\n")
    warnings = []
    profiles = suite.load_profiles(ring / "profiles.csv", network, warnings.append)
    loss_kw = suite.flow(network, profiles=profiles).loss_kw
    assert '"pv" is negative' in messages(warnings, "negative_loads")
    assert "negative load" in messages(
        suite.export(network, format="tables").warnings, "not_exported"
    )
    network.message.loads[-1].p_kw /= 4
    assert loss_kw == pytest.approx(suite.flow(network).loss_kw)


def test_negative_loads_share_one_shape_and_leave_a_reactive_consumer_alone(suite, ring):
    network = suite.load_network(ring)
    for load in network.message.loads[1:]:
        load.p_kw = 0
        network.message.loads.add(bus=load.bus, p_kw=-100)
    (ring / "profiles.csv").write_text("snapshot,hours,load,generation\nall,1,1,0.25\n")
    profiles = suite.load_profiles(ring / "profiles.csv", network, lambda _: None)
    assert [shape.loads for shape in profiles.shapes] == [[4, 5, 6]] and not profiles.buses


def test_a_clean_folder_has_nothing_to_be_said_about_it(suite, ring):
    assert not codes(suite.load_network(ring))


def test_a_table_in_a_format_that_is_not_read_is_named(suite, folder):
    (folder / "rules.csv").rename(folder / "rules.ods")
    assert "rules.ods" in messages(suite.load_works(folder).warnings, "ignored_files")


def test_the_command_names_the_sheets_of_a_workbook_in_an_archive(suite, tmp_path):
    book_of(buses=TABLES["buses"], Limits="bus,vmin").save(tmp_path / "buses.xlsx")
    tables = {
        "buses.xlsx": (tmp_path / "buses.xlsx").read_bytes(),
        "branches.csv": TABLES["branches"],
    }
    (tmp_path / "net.zip").write_bytes(zipped(tables))
    assert '"Limits"' in run("check", tmp_path / "net.zip", "--server", suite.target).stdout


def test_our_own_output_is_read_back_without_a_word(suite, folder):
    server = ["--server", suite.target]
    run("layout", "points.csv", "--out", "out", *server, cwd=folder, check=True)
    for inputs in (["out/lines.geojson"], ["points.csv", "--routes", "out/lines.csv"]):
        done = run("layout", *inputs, *server, cwd=folder, check=True)
        assert "not read" not in done.stdout
