"""CIM files that are packed, incomplete, damaged or hostile, and what is not read from them."""

import pytest

from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats.cim import documents
from tests.support import refusals
from tests.support.cim_models import one_line, with_transformer
from tests.support.cim_writer import noted, read_cim
from tests.support.damage import zipped


def refusal(source):
    """Return the message with which a model is refused, which must hide no exception of ours."""
    with pytest.raises(InputError) as caught:
        read_cim(source)
    assert refusals.hidden_fault(caught.value) is None
    return str(caught.value)


def edited(name, old, new):
    files = one_line().files()
    assert old in files[name]
    return files | {name: files[name].replace(old, new, 1)}


def with_boundary():
    cim = one_line()
    base = cim.add("BaseVoltage", "boundary20", "EQ_BD", nominalVoltage=20)
    for name in ("elsewhere", "border"):
        cim.add("TopologicalNode", name, "TP_BD", name=name, BaseVoltage=base)
    cim.line("tie", "b", "border")
    cim.load("abroad", "border", 1, 0, "EquivalentInjection")
    return cim


def test_packing_order_and_encoding_change_nothing():
    files = one_line().files()
    in_utf16 = {
        name: content.decode().replace("UTF-8", "UTF-16").encode("utf-16")
        for name, content in files.items()
    }
    forms = [
        dict(reversed(files.items())),
        {"all.zip": zipped({f"{name}.zip": zipped({name: files[name]}) for name in files})},
        files | {"again.zip": zipped(files), "README.txt": b"Exported on Monday."},
        {name: b"\xef\xbb\xbf\r\n" + content for name, content in files.items()},
        in_utf16,
    ]
    for form in forms:
        assert read_cim(form) == read_cim(files)


def test_objects_may_straddle_the_blocks_that_are_parsed(monkeypatch):
    whole = read_cim(one_line())
    monkeypatch.setattr(documents, "BLOCK_BYTES", 7)
    assert read_cim(one_line()) == whole


def test_an_object_may_be_nested_in_another_or_typed_by_rdf():
    cim = one_line(node_breaker=True)
    expected, _ = read_cim(cim.one_file())
    cim.remove("load.1")
    terminal = (
        b'<cim:ConductingEquipment.Terminals><rdf:Description rdf:about="urn:uuid:t">'
        b'<rdf:type rdf:resource="http://iec.ch/TC57/CIM100#Terminal"/>'
        b'<cim:Terminal.ConnectivityNode rdf:resource="urn:uuid:b"/>'
        b"</rdf:Description></cim:ConductingEquipment.Terminals></cim:EnergyConsumer>"
    )
    content = cim.one_file()["model.xml"].replace(b"</cim:EnergyConsumer>", terminal, 1)
    assert read_cim({"model.xml": content})[0] == expected


def test_a_boundary_set_adds_its_nodes_and_is_asked_for_if_missing():
    cim = with_boundary()
    network, _ = read_cim(cim)
    assert [(bus.name, bus.out_of_service) for bus in network.buses[2:]] == [
        ("elsewhere", True),
        ("border", False),
    ]
    assert (network.storages[0].id, network.storages[0].p_kw) == ("ward:0", 1000)
    for missing in (["EQ_BD", "TP_BD"], ["EQ_BD"]):
        assert "boundary set, that set is missing" in refusal(cim.files(without=missing))


def test_the_equivalents_are_off_where_both_sides_of_a_boundary_are_given():
    cim = with_boundary()
    cim.load("at home", "border", -1, 0, "EquivalentInjection")
    network, findings = read_cim(cim)
    assert all(storage.out_of_service for storage in network.storages)
    assert noted(findings, "boundary_injections") == ["abroad", "at home"]


@pytest.mark.parametrize("profile", ["EQ", "TP"])
def test_a_missing_profile_is_asked_for(profile):
    assert f"Add the {profile} profile" in refusal(one_line().files(without=[profile]))


def test_a_broken_switch_is_named_and_takes_no_other_with_it():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"))
    cim.equipment("Disconnector", "stub", "c")
    network, findings = read_cim(cim)
    assert [switch.name for switch in network.switches] == ["breaker"]
    assert noted(findings, "broken_elements") == ["stub"]


def test_a_load_at_no_node_is_named_with_its_power():
    cim = one_line()
    cim.load("lost", "b", p=0.7)
    cim.set("lost.1", "TP", TopologicalNode=None)
    _, findings = read_cim(cim)
    assert any('"EnergyConsumer lost, 700 kW" is left out' in each.message for each in findings)


def test_what_ssh_has_and_eq_lacks_is_named():
    cim = one_line()
    cim.load("new", "b")
    del cim.profiles["EQ"]["new"], cim.profiles["EQ"]["new.1"]
    network, findings = read_cim(cim)
    assert len(network.loads) == 1
    assert "new" in noted(findings, "not_in_equipment")


def test_a_dangling_reference_that_can_be_done_without_is_named():
    cim = one_line()
    cim.set("load", LoadResponse="gone")
    assert noted(read_cim(cim)[1], "dangling_references") == ["load"]


def test_all_that_is_not_read_is_listed_in_one_finding():
    cim = one_line()
    cim.add("GeographicalRegion", "north")
    assert noted(read_cim(cim)[1], "classes_not_read") is None
    for number, class_name in enumerate(["MutualCoupling", "ActivePowerLimit", "MutualCoupling"]):
        cim.add(class_name, f"other{number}")
    files = cim.files() | {"notes.xml": b"<notes/>"}
    own = b'<v:Line.parallel xmlns:v="urn:vendor">2</v:Line.parallel></cim:ACLineSegment>'
    files["EQ.xml"] = files["EQ.xml"].replace(b"</cim:ACLineSegment>", own)
    _, findings = read_cim(files)
    assert noted(findings, "classes_not_read") == [
        "ActivePowerLimit",
        "MutualCoupling",
        "Line.parallel",
    ]
    assert noted(findings, "files_not_read") == ["notes.xml"]


def test_a_class_that_carries_power_is_refused_by_name_unless_it_is_off():
    cim = one_line()
    cim.load("link", "b", class_name="VsConverter")
    assert refusal(cim).startswith('EQ.xml: "VsConverter link" cannot be modelled.')
    cim.set("link.1", "SSH", connected=False)
    assert noted(read_cim(cim)[1], "unmodelled_elements") == ["link"]


def test_a_branch_with_one_or_two_phases_is_refused():
    by_terminal = one_line()
    by_terminal.set("line.2", phases="ABN")
    by_wires = one_line()
    for phase in "AN":
        by_wires.add("ACLineSegmentPhase", phase, ACLineSegment="line", phase=phase)
    for cim in (by_terminal, by_wires):
        assert 'only one or two phases: "line". Export the three-phase' in refusal(cim)


@pytest.mark.parametrize(
    ("id_", "attributes", "message"),
    [
        ("unit.end1", {"ratedU": 0}, 'has ratedU "0", which must be above zero'),
        ("unit.end1", {"x": "1,5"}, 'PowerTransformerEnd "unit.end1" has x "1,5", which must be a'),
        ("unit.end1", {"r": "NaN"}, 'has r "NaN", which must be a number'),
        ("unit.end2", {"ratedU": None}, "has no ratedU"),
        ("load", {"customerCount": -1}, 'EnergyConsumer "load" has customerCount "-1"'),
        ("20kV", {"nominalVoltage": "1e999"}, 'BaseVoltage "20kV" has nominalVoltage "1e999"'),
    ],
)
def test_a_bad_value_is_refused_by_file_element_and_attribute(id_, attributes, message):
    cim = with_transformer()
    cim.set(id_, **attributes)
    assert refusal(cim).startswith("EQ.xml: ")
    assert message in refusal(cim)


def test_a_bad_value_in_ssh_is_refused_in_that_file():
    assert refusal(edited("SSH.xml", b">true<", b">maybe<")).startswith("SSH.xml: ")


def test_an_id_that_stands_for_two_objects_is_refused():
    other_class = edited("EQ.xml", b'rdf:ID="_station"', b'rdf:ID="_line"')
    assert 'has the id "line", which Substation "station" in EQ.xml has' in refusal(other_class)
    same_class = edited("EQ.xml", b'rdf:ID="_line.2"', b'rdf:ID="_load.1"')
    assert "An id must stand for one object" in refusal(same_class)


def test_two_states_for_one_model_are_refused():
    cim = one_line()
    cim.solved_voltage("b", 19.77, -0.1)
    files = cim.files()
    later_ssh = files["SSH.xml"].replace(b">2<", b">3<")
    assert 'later.xml: EnergyConsumer "load" has p "3", but "2" in SSH.xml' in refusal(
        files | {"later.xml": later_ssh}
    )
    later_sv = files["SV.xml"].replace(b"19.77", b"19.5").replace(b"b.voltage", b"again")
    assert "only one SV" in refusal(files | {"later.xml": later_sv})


def test_a_difference_model_is_refused():
    files = one_line().files()
    files["change.xml"] = files["SSH.xml"].replace(b"FullModel", b"DifferenceModel")
    assert refusal(files).startswith("change.xml: this is a difference model")


@pytest.mark.parametrize("kept_bytes", [0, 1, 30, 700, -12])
def test_a_truncated_file_is_refused_by_name(kept_bytes):
    files = one_line().files()
    message = refusal(files | {"SSH.xml": files["SSH.xml"][:kept_bytes]})
    assert message.startswith("SSH.xml")
    assert "truncated" in message or "empty" in message


def test_an_archive_that_is_nested_too_deeply_is_not_passed_over():
    files = one_line().files()
    files["SSH.zip"] = zipped(
        {"a.zip": zipped({"b.zip": zipped({"SSH.xml": files.pop("SSH.xml")})})}
    )
    assert "nested too deeply" in refusal(files)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused_in_any_encoding(encoding):
    files = edited("EQ.xml", b"<rdf:RDF", b'<!DOCTYPE r [<!ENTITY a "a">]><rdf:RDF')
    files["EQ.xml"] = files["EQ.xml"].decode().replace("UTF-8", encoding).encode(encoding)
    assert "declares XML entities or a DOCTYPE" in refusal(files)


def test_a_doctype_that_its_encoding_disguises_is_refused():
    files = edited("EQ.xml", b'UTF-8"?>', b'UTF-7"?>+ADw-!DOCTYPE r>')
    assert refusal(files).startswith("EQ.xml")


@pytest.mark.parametrize(
    "make",
    [lambda: b"<a>" * 5000 + b"</a>" * 5000, lambda: b"x" * 11_000_000],
    ids=["deep", "long"],
)
def test_xml_that_is_too_deep_or_too_long_is_refused(make):
    files = edited("EQ.xml", b">station<", b">" + make() + b"<")
    assert "nested too deeply or holds too long a text" in refusal(files)


def test_one_object_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(documents, "MAX_OBJECT_BYTES", 2**17)
    files = edited("EQ.xml", b">station<", b">" + b"<a/>" * 100_000 + b"<")
    assert "one of its XML elements is over" in refusal(files)


def test_a_flood_of_empty_objects_is_refused():
    files = edited("EQ.xml", b"</rdf:RDF>", b"<a/>" * 20_000 + b"</rdf:RDF>")
    assert refusal(files).startswith("EQ.xml: refused, because the files hold too many objects")


def test_the_objects_of_all_the_files_count_together(monkeypatch):
    cim = one_line()
    monkeypatch.setattr(documents, "MAX_OBJECTS", len(cim.profiles["EQ"]) + 1)
    assert "too many objects" in refusal(cim)
