"""CIM models for tests and benchmarks."""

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
    cim.solved_voltage(far, 19.7, angle=-0.2)
