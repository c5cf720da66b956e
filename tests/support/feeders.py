"""Small hand-made 10 kV networks for restorations, written as a few words for each line."""

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_OPEN

DEVICES = {
    "breaker": pb.DEVICE_BREAKER,
    "fuse": pb.DEVICE_FUSE,
    "recloser": pb.DEVICE_RECLOSER,
    "disconnector": pb.DEVICE_DISCONNECTOR,
}
# Two feeders from the source s, with a tie between their ends, and a third by itself.
USUAL = {
    "W1": "s w1",
    "W2": "w1 w2",
    "W3": "w2 w3",
    "W4": "w3 w4",
    "E1": "s e1",
    "E2": "e1 e2",
    "N1": "s n1",
    "tie": "w4 e2 open",
}


def feeders(generation_kw=None, lines=USUAL, idle=(), **changes):
    """Each bus but the `idle` ones has 400 kW and 10 customers, and each line a switch of its id.

    A line is its two buses, and then any of open, remote, locked, a device, 80A and 5ohm.
    A keyword adds words to that line, or adds a line.
    """
    network = pb.Network(sources=[{"id": "grid", "bus": "s"}])
    words_of = {
        id_: f"{lines.get(id_, '')} {changes.get(id_, '')}".split() for id_ in lines | changes
    }
    for bus in dict.fromkeys(bus for words in words_of.values() for bus in words[:2]):
        network.buses.add(id=bus, nominal_kv=10)
        if bus != "s" and bus not in idle:
            network.loads.add(id=bus, bus=bus, p_kw=400, customers=10)
    for id_, (first, second, *words) in words_of.items():
        line = network.lines.add(
            id=id_, from_bus=first, to_bus=second, r_ohm=0.2, x_ohm=0.1, max_a=400
        )
        switch = network.switches.add(id=id_, branch=id_)
        for word in words:
            if word in DEVICES:
                switch.device = DEVICES[word]
            elif word.endswith("ohm"):
                line.r_ohm = float(word.removesuffix("ohm"))
            elif word.endswith("A"):
                line.max_a = float(word.removesuffix("A"))
            else:
                setattr(switch, word, True)
    for bus, kw in (generation_kw or {}).items():
        network.generators.add(id=f"pv {bus}", bus=bus, p_kw=kw)
    return ff.Network(network)


def spoken(steps):
    """An order as in "open W2, close tie"."""
    return ", ".join(
        ("open " if step.action == SWITCH_ACTION_OPEN else "close ") + step.id for step in steps
    )


def flagged(steps, code):
    """The ids of the steps that have this flag."""
    return [step.id for step in steps if code in {flag.code for flag in step.flags}]
