"""Writes small CIM models, as CGMES files or as one file without a header."""

import random
from collections import defaultdict
from xml.sax.saxutils import escape

from feederforge.v1.files_pb2 import File, ImportNetworkRequest
from feederforge_services.evaluator.formats.cim import classes
from feederforge_services.evaluator.formats.reading import read_network
from tests.support.damage import NUMBERS

NAMESPACES = {
    "14": "http://iec.ch/TC57/2009/CIM-schema-cim14#",
    "2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#",
    "3.0": "http://iec.ch/TC57/CIM100#",
}
PROFILES = {
    "EQ": ("EquipmentCore/3/1", "CoreEquipment-EU/3.0"),
    "SSH": ("SteadyStateHypothesis/1/1", "SteadyStateHypothesis-EU/3.0"),
    "TP": ("Topology/4/1", "Topology-EU/3.0"),
    "SV": ("StateVariables/4/1", "StateVariables-EU/3.0"),
    "GL": ("GeographicalLocation/2/1", "GeographicalLocation-EU/3.0"),
    "DL": ("DiagramLayout/3/1", "DiagramLayout-EU/3.0"),
    "EQ_BD": ("EquipmentBoundary/3/1", "EquipmentBoundary-EU/3.0"),
    "TP_BD": ("TopologyBoundary/3/1", "TopologyBoundary/3/1"),
}
ENUMERATIONS = {
    "mode": "RegulatingControlModeKind",
    "limitType": "LimitTypeKind",
    "kind": "LimitKind",
    "direction": "OperationalLimitDirectionKind",
    "phases": "PhaseCode",
    "phase": "SinglePhaseKind",
    "phaseSide1": "SinglePhaseKind",
    "batteryState": "BatteryStateKind",
    "windingType": "WindingType",
}


class CimExport:
    """A model that is built object by object. An attribute with a capital is a reference.

    A terminal's id is its equipment's with ".1", ".2" or ".3", and a winding's has ".end1" and so on.
    """

    def __init__(self, version="2.4.15", node_breaker=False):
        self.version = version
        self.node_breaker = node_breaker
        self.profiles = defaultdict(dict)  # by profile and id: the class and the attributes
        self._defined_in = {}

    def add(self, class_name, id_, profile="EQ", **attributes):
        """Define an object, or say more of one. An attribute that is None is taken away."""
        self._defined_in.setdefault(id_, profile)
        self.profiles[profile].setdefault(id_, (class_name, {}))[1].update(attributes)
        return id_

    def set(self, id_, profile="EQ", **attributes):
        """Say more of an object that is defined."""
        class_name, _ = self.profiles[self._defined_in[id_]][id_]
        self.add(class_name, id_, profile, **attributes)

    def remove(self, id_):
        for objects in self.profiles.values():
            objects.pop(id_, None)

    def node(self, id_, kv=20):
        base = self.add("BaseVoltage", f"{kv}kV", nominalVoltage=kv)
        station = self.add("Substation", "station", name="station")
        level = self.add("VoltageLevel", f"level{kv}", BaseVoltage=base, Substation=station)
        if self.node_breaker:
            return self.add("ConnectivityNode", id_, name=id_, ConnectivityNodeContainer=level)
        return self.add(
            "TopologicalNode",
            id_,
            "TP",
            name=id_,
            BaseVoltage=base,
            ConnectivityNodeContainer=level,
        )

    def equipment(self, class_name, id_, *nodes, ssh=None, **attributes):
        """Add equipment with a terminal at each node."""
        self.add(class_name, id_, name=id_, **attributes)
        if self.version == "3.0":
            self.add(class_name if ssh else "Equipment", id_, "SSH", inService=True)
        if ssh:
            self.set(id_, "SSH", **ssh)
        for number, node in enumerate(nodes, start=1):
            terminal = f"{id_}.{number}"
            self.add("Terminal", terminal, ConductingEquipment=id_, sequenceNumber=number)
            self.set(terminal, "SSH", connected=True)
            if self.node_breaker:
                self.set(terminal, ConnectivityNode=node)
            else:
                self.set(terminal, "TP", TopologicalNode=node)
        return id_

    def regulating(self, class_name, id_, node, kv, priority=0, p=0, **attributes):
        """Add a grid connection or a machine that holds its node's voltage."""
        ssh = {"p": p, "q": 0, "referencePriority": priority, "controlEnabled": True}
        control = f"{id_}.control"
        self.equipment(class_name, id_, node, ssh=ssh, RegulatingControl=control, **attributes)
        self.add("RegulatingControl", control, Terminal=f"{id_}.1", mode="voltage")
        self.set(control, "SSH", enabled=True, targetValue=kv)
        return id_

    def grid(self, id_, node, kv=20, priority=1):
        return self.regulating("ExternalNetworkInjection", id_, node, kv, priority)

    def line(self, id_, start, end, **attributes):
        figures = {"r": 2, "x": 1, "bch": 0, "gch": 0, "length": 4}
        return self.equipment("ACLineSegment", id_, start, end, **figures | attributes)

    def load(self, id_, node, p=2, q=0.5, class_name="EnergyConsumer", **attributes):
        return self.equipment(class_name, id_, node, ssh={"p": p, "q": q}, **attributes)

    def switch(self, id_, start, end, class_name="Breaker", is_open=False, **attributes):
        return self.equipment(class_name, id_, start, end, ssh={"open": is_open}, **attributes)

    def transformer(self, id_, *windings):
        """Add a transformer. Each winding is its node and its end's attributes."""
        self.equipment("PowerTransformer", id_, *(node for node, _ in windings))
        for number, (_, attributes) in enumerate(windings, start=1):
            self.add(
                "PowerTransformerEnd",
                f"{id_}.end{number}",
                PowerTransformer=id_,
                Terminal=f"{id_}.{number}",
                endNumber=number,
                **{"r": 0, "x": 0, "g": 0, "b": 0, "phaseAngleClock": 0} | attributes,
            )
        return id_

    def tap_changer(self, winding, step, class_name="RatioTapChanger", **attributes):
        id_ = f"{winding}.{class_name}"
        steps = {"lowStep": -10, "neutralStep": 0, "highStep": 10}
        self.add(class_name, id_, TransformerEnd=winding, **steps | attributes)
        self.set(id_, "SSH", step=step)
        return id_

    def limit(self, terminal, value, class_name="CurrentLimit", limit_type="patl"):
        limit_set = self.add("OperationalLimitSet", f"{terminal}.limits", Terminal=terminal)
        id_ = f"{terminal}.{class_name}.{limit_type}"
        self.add(class_name, id_, OperationalLimitSet=limit_set, OperationalLimitType=limit_type)
        if self.version == "3.0":
            self.add("OperationalLimitType", limit_type, kind=limit_type)
            self.set(id_, "SSH", value=value)
        else:
            self.add("OperationalLimitType", limit_type, limitType=limit_type)
            self.set(id_, value=value)

    def solved_voltage(self, node, kv, angle=0):
        if self.node_breaker:
            part = node
            node = self.add("TopologicalNode", f"{part}.whole", "TP")
            self.set(part, "TP", TopologicalNode=node)
        self.add("SvVoltage", f"{node}.voltage", "SV", TopologicalNode=node, v=kv, angle=angle)

    def solved_flow(self, terminal, p, q):
        self.add("SvPowerFlow", f"{terminal}.flow", "SV", Terminal=terminal, p=p, q=q)

    def shuffle(self, seed):
        """Put the objects of each file in another order."""
        rng = random.Random(seed)
        for profile, objects in self.profiles.items():
            self.profiles[profile] = dict(rng.sample(list(objects.items()), len(objects)))

    def damage(self, rng):
        """Take an object away, give it another class, or change one of its attributes."""
        places = [(objects, id_) for objects in self.profiles.values() for id_ in objects]
        objects, id_ = rng.choice(places)
        class_name, attributes = objects[id_]
        others, other_id = rng.choice(places)
        other_class, other_attributes = others[other_id]
        chance = rng.random()
        if chance < 0.1:
            del objects[id_]
        elif chance < 0.2:
            objects[id_] = (rng.choice([other_class, *sorted(classes.MODELLED)]), attributes)
        else:
            names = [*attributes, *attributes, *other_attributes, class_name]
            name = rng.choice(names)
            values = [other_id, id_, "nope"] if name[0].isupper() else [*NUMBERS, False, "text"]
            attributes[name] = rng.choice([None, *values])

    def files(self, without=()):
        """Return the content of a file for each profile, by name."""
        return {
            f"{profile}.xml": self._document(self._header(profile) + self._objects(profile))
            for profile in self.profiles
            if profile not in without
        }

    def one_file(self):
        """Return everything as one file without a header."""
        return {"model.xml": self._document("".join(map(self._objects, self.profiles)))}

    def _header(self, profile):
        address = "http://entsoe.eu/CIM/" + PROFILES[profile][self.version == "3.0"]
        return (
            f'<md:FullModel rdf:about="urn:uuid:{profile}">\n'
            f"  <md:Model.profile>{address}</md:Model.profile>\n</md:FullModel>\n"
        )

    def _objects(self, profile):
        lines = []
        for id_, (class_name, attributes) in self.profiles[profile].items():
            is_defined_here = self._defined_in[id_] == profile
            identity = f'rdf:ID="_{id_}"' if is_defined_here else f'rdf:about="#_{id_}"'
            lines.append(f"<cim:{class_name} {identity}>\n")
            for name, value in attributes.items():
                if value is not None:
                    lines.append(f"  {self._attribute(f'cim:{class_name}.{name}', name, value)}\n")
            lines.append(f"</cim:{class_name}>\n")
        return "".join(lines)

    def _attribute(self, tag, name, value):
        if name in ENUMERATIONS:
            return f'<{tag} rdf:resource="{NAMESPACES[self.version]}{ENUMERATIONS[name]}.{value}"/>'
        if name[0].isupper():
            return f'<{tag} rdf:resource="#_{value}"/>'
        text = str(value).lower() if isinstance(value, bool) else escape(str(value))
        return f"<{tag}>{text}</{tag}>"

    def _document(self, body):
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"\n'
            f'  xmlns:cim="{NAMESPACES[self.version]}"\n'
            '  xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">\n'
            f"{body}</rdf:RDF>\n"
        ).encode()


def read_cim(source):
    """Return the network and the findings of an export, or of files' contents by name."""
    contents = source.files() if isinstance(source, CimExport) else source
    files = [File(name=name, content=data) for name, data in contents.items()]
    return read_network(ImportNetworkRequest(files=files))


def noted(findings, code):
    """Return the ids in the findings with this code, or None if there is no such finding."""
    matching = [finding for finding in findings if finding.code == code]
    return [id_ for finding in matching for id_ in finding.ids] if matching else None
