"""A small network with ratings, names and mRIDs, for tests to add to."""

import feederforge as ff
from feederforge.v1 import maintenance_pb2
from feederforge.v1.network_pb2 import Network
from feederforge_services.evaluator.formats.elements import add_three_winding


def ring(max_a=300):
    """Return a 10 kV ring, open at L4, whose lines are switched whole.

    A, B and C draw 500 kW each, which is about 29 A. Line "L2" is named "Line 2", and so on.
    """
    network = Network(sources=[{"id": "grid", "bus": "S"}])
    for bus in "SABC":
        network.buses.add(id=bus, name=f"Station {bus}", mrid=f"bus-{bus.lower()}", nominal_kv=10)
        if bus != "S":
            network.loads.add(id=bus, bus=bus, p_kw=500)
    for number, (from_bus, to_bus) in enumerate(["SA", "AB", "BC", "CS"], start=1):
        line = network.lines.add(
            id=f"L{number}",
            name=f"Line {number}",
            mrid=f"line-{number}",
            from_bus=from_bus,
            to_bus=to_bus,
            r_ohm=0.5,
            x_ohm=0.2,
            length_km=1,
            max_a=max_a,
        )
        network.switches.add(
            id=f"S{number}",
            name=f"Switch {number}",
            mrid=f"switch-{number}",
            branch=line.id,
            open=number == 4,
        )
    return network


def feed_by_three_windings(network):
    """Move the ring's source behind a three-winding transformer "T", named "Main unit"."""
    network.buses.add(id="high", nominal_kv=110)
    network.buses.add(id="low", nominal_kv=6)
    network.sources[0].bus = "high"
    windings = add_three_winding(
        network,
        "T",
        buses=["high", "S", "low"],
        star_kv=110,
        rated_kva=[10_000] * 3,
        rated_kv=[110, 10, 6],
        pairs_percent=[0.3 + 10j] * 3,
        name="Main unit",
        mrid="unit-1",
    )
    for winding, terminal in zip(windings, ["high", "S", "low"], strict=True):
        network.switches.add(id=winding.id, branch=winding.id, bus=terminal)
    return network


def day_of_work_on(*branches):
    """Return works in which each of these branches is out on the one day that there is."""
    works = maintenance_pb2.Works(days=[{"crews": len(branches)}])
    for number, branch in enumerate(branches):
        works.jobs.add(id=f"job {number}", duration_days=1, branch=branch)
    return ff.Works(works)


def ids_warned_of(warnings, code):
    """Return the ids of each finding with this code."""
    return [list(warning.ids) for warning in warnings if warning.code == code]
