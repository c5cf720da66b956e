"""CIM models for tests and benchmarks."""

import random

from tests.support.cim_writer import CimExport

SECTIONS_PER_FEEDER = 20


def one_line(**options):
    """Return a grid at node a, 4 km of 20 kV line, and a load of 2 MW at node b."""
    cim = CimExport(**options)
    cim.grid("grid", cim.node("a"))
    cim.line("line", "a", cim.node("b"))
    cim.load("load", "b")
    return cim


def with_transformer(**options):
    """Return a grid at 110 kV, a transformer of 25 MVA, and a load of 10 MW at 20 kV."""
    cim = CimExport(**options)
    cim.grid("grid", cim.node("a", 110), kv=110)
    high = {"ratedU": 110, "ratedS": 25, "r": 1.936, "x": 58.08}  # 0.4 % and 12 %
    cim.transformer("unit", ("a", high), (cim.node("b"), {"ratedU": 20, "ratedS": 25}))
    cim.load("load", "b", p=10, q=3)
    return cim


def feeders(sections, solved=False, **options):
    """Return feeders whose every section has a switch, a rated line and a load.

    If `solved`, SV has a flat voltage, which is near the truth because the loads are small.
    """
    cim = CimExport(**options)
    cim.grid("grid", cim.node("busbar"))
    for number in range(sections):
        start = f"end{number - 1}" if number % SECTIONS_PER_FEEDER else "busbar"
        middle = cim.node(f"middle{number}")
        end = cim.node(f"end{number}")
        cim.switch(f"switch{number}", start, middle, "LoadBreakSwitch", ratedCurrent=630)
        line = cim.line(f"line{number}", middle, end, r=0.1, x=0.05, length=0.4)
        cim.limit(f"{line}.1", 300)
        load = cim.load(f"load{number}", end, p=0.01, q=0.002)
        if solved:
            cim.solved_voltage(middle, 19.99, angle=-0.01)
            cim.solved_voltage(end, 19.99, angle=-0.01)
            cim.solved_flow(f"{load}.1", 0.01, 0.002)
    return cim


def add_every_kind(cim, node, prefix=""):
    """Add one of most kinds of equipment at and behind a 20 kV node."""
    far, low, third = (
        cim.node(prefix + name, kv) for name, kv in zip("xyz", (20, 10, 6), strict=True)
    )
    matrix = cim.add("PerLengthPhaseImpedance", f"{prefix}matrix", conductorCount=3)
    for row in (1, 2, 3):
        entry = {"row": row, "column": row, "r": 0.3, "x": 0.4}
        cim.add("PhaseImpedanceData", f"{matrix}{row}", PhaseImpedance=matrix, **entry)
    cim.line(f"{prefix}cable", node, far, r=None, x=None, PerLengthImpedance=matrix)
    cim.switch(f"{prefix}fuse", node, far, "Fuse", is_open=True, ratedCurrent=100)
    cim.equipment("SeriesCompensator", f"{prefix}reactor", node, far, r=0.1, x=2)
    windings = [(far, 20), (low, 10), (third, 6)]
    unit = cim.transformer(
        f"{prefix}unit", *((at, {"ratedU": kv, "ratedS": 5, "x": kv / 20}) for at, kv in windings)
    )
    cim.tap_changer(f"{unit}.end1", 2, stepVoltageIncrement=1.25)
    cim.limit(f"{unit}.2", 4, "ApparentPowerLimit")
    cim.limit(f"{unit}.2", 10.8, "VoltageLimit", "highVoltage")
    response = cim.add("LoadResponseCharacteristic", "lamps", pConstantImpedance=1)
    cim.load(f"{prefix}town", low, p=0.2, q=0.05, LoadResponse=response, customerCount=40)
    cim.load(f"{prefix}motor", third, p=0.1, q=0.05, class_name="AsynchronousMachine")
    cim.load(f"{prefix}solar", third, p=-0.1, q=0, class_name="PowerElectronicsConnection")
    cim.load(f"{prefix}ward", far, p=0.1, q=0, class_name="EquivalentInjection")
    cim.equipment(
        "LinearShuntCompensator", f"{prefix}bank", low, ssh={"sections": 1}, bPerSection=1e-3
    )
    location = cim.add("Location", f"{prefix}place", "GL", PowerSystemResources=f"{prefix}cable")
    cim.add("PositionPoint", f"{prefix}point", "GL", Location=location, xPosition=7, yPosition=51)
    cim.regulating("SynchronousMachine", f"{prefix}machine", third, kv=6, p=-0.1)
    cim.solved_flow(f"{prefix}town.1", 0.2, 0.05)
    cim.solved_voltage(far, 19.7, angle=-0.2)


def mixed(seed, switches=True, **options):
    """Return a shuffled model with several of each class that pandapower's converter reads."""
    rng = random.Random(seed)
    cim = CimExport(**options)

    def new_id():
        return f"{rng.getrandbits(32):08x}"

    high = cim.node(new_id(), 110)
    cim.grid(new_id(), high, kv=112)
    nodes = []
    for _ in range(2):
        busbar, tertiary, low = (cim.node(new_id(), kv) for kv in (20, 10, 20))
        first = {
            "ratedU": 110,
            "ratedS": 25,
            "r": 2,
            "x": rng.uniform(40, 60),
            "g": 1e-6,
            "b": -4e-6,
        }
        second = {"ratedU": 20.5, "ratedS": 25, "phaseAngleClock": 5}
        unit = cim.transformer(new_id(), (high, first), (low, second))
        cim.tap_changer(
            f"{unit}.end{rng.choice('12')}", rng.randint(-3, 3), stepVoltageIncrement=1.5
        )
        third = {"ratedU": 10, "ratedS": 8, "r": 0.03, "x": 0.6}
        unit = cim.transformer(
            new_id(), (high, first), (busbar, second | {"r": 0.05, "x": 0.4}), (tertiary, third)
        )
        cim.tap_changer(
            f"{unit}.end{rng.choice('123')}", rng.randint(-3, 3), stepVoltageIncrement=1
        )
        cim.load(new_id(), tertiary, p=1, q=0.2)
        nodes += [busbar, low]

    switch_classes = ["Breaker", "Disconnector", "LoadBreakSwitch", "Switch"]
    load_classes = ["EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply"]
    for number in range(20):
        start, end = rng.choice(nodes), cim.node(new_id())
        nodes.append(end)
        if number % 7 == 3:
            class_name = rng.choice(["EquivalentBranch", "SeriesCompensator"])
            cim.equipment(class_name, new_id(), start, end, r=0.1, x=0.5, BaseVoltage="20kV")
        elif switches and number % 2:
            cim.switch(new_id(), start, end, rng.choice(switch_classes), ratedCurrent=630)
        else:
            line = cim.line(new_id(), start, end, r=rng.uniform(0.2, 1), bch=1e-4)
            cim.limit(f"{line}.{rng.choice('12')}", rng.randint(200, 400))
        cim.load(new_id(), end, rng.uniform(0, 0.5), 0.1, rng.choice(load_classes))
    if switches:
        cim.switch(new_id(), *rng.sample(nodes, 2), is_open=True)
    cim.set(f"{cim.line(new_id(), *rng.sample(nodes, 2))}.2", "SSH", connected=False)

    fixed = {"q": 0.02, "referencePriority": 0, "controlEnabled": False}
    for class_name in ("SynchronousMachine", "ExternalNetworkInjection"):
        for _ in range(2):
            ssh = fixed | {"p": -rng.uniform(0, 0.3)}
            cim.equipment(class_name, new_id(), rng.choice(nodes), ssh=ssh)
        node = cim.node(new_id())
        cim.line(new_id(), rng.choice(nodes), node, x=8)
        cim.regulating(class_name, new_id(), node, kv=20.4, p=-0.2)
    for _ in range(2):
        ssh = {"activePower": -rng.uniform(0, 0.3), "reactivePower": 0}
        cim.equipment("EnergySource", new_id(), rng.choice(nodes), ssh=ssh)
        cim.load(new_id(), rng.choice(nodes), rng.uniform(0, 0.2), 0, "EquivalentInjection")
        bank = {"nomU": 21, "bPerSection": 5e-4, "gPerSection": 1e-6}
        ssh = {"sections": rng.randint(0, 2)}
        cim.equipment("LinearShuntCompensator", new_id(), rng.choice(nodes), ssh=ssh, **bank)
    cim.shuffle(seed)
    return cim
