"""Small random networks in which every feature may meet every other."""

import itertools
import os

from feederforge.v1 import network_pb2 as pb
from tests.support.slow import slow_after


def seeds(in_ci):
    """The seeds of a brute-force test, from MIXED_FIRST on.

    They are MIXED_CASES in number. Without that they are `in_ci`, and two thirds are marked slow.
    """
    first = int(os.environ.get("MIXED_FIRST", 0))
    if "MIXED_CASES" in os.environ:
        return range(first, first + int(os.environ["MIXED_CASES"]))
    return slow_after(in_ci // 3, range(first, first + in_ci))


class MixedNetwork:
    """Builds a 10 kV network of a few stations, radial as stored unless it draws a closed loop.

    Each feature is drawn for itself, so that seeds cover their combinations. `message` is the result.
    With `three_windings`, some substations get such units, and the seed's other draws stay the same.
    """

    def __init__(self, rng, stations=6, ties=2, three_windings=False):
        self.rng, self.message = rng, pb.Network()
        chances = {
            "generation": 0.4,
            "storage": 0.15,
            "capacitors": 0.25,
            "charging": 0.45,
            "one_ended": 0.5,
            "voltage_dependent": 0.15,
            "ratings": 0.5,
            "unswitched": 0.3,
            "locks": 0.15,
            "manual": 0.3,
            "disconnectors": 0.15,
            "closed_loop": 0.12,
            "line_couplers": 0.2,
            "impedances": 0.1,
            "series_capacitor": 0.06,
            "low_voltage": 0.2,
            "unfed_bus": 0.08,
        }
        self.drawn = {name for name, chance in chances.items() if rng.random() < chance}
        fed = [bus for number in range(rng.integers(1, 3)) for bus in self._substation(number)]
        for number in range(stations):
            bus = self._station(f"b{number}")
            self._connect(fed[rng.integers(max(len(fed) - 4, 0), len(fed))], bus, is_open=False)
            fed.append(bus)
        for number in range(ties):
            closed = number == 0 and "closed_loop" in self.drawn
            self._connect(*rng.choice(fed, 2, replace=False), is_open=not closed)
        if "low_voltage" in self.drawn:
            self.message.buses.add(id="low", nominal_kv=0.4)
            self.message.loads.add(id="low", bus="low", p_kw=rng.uniform(50, 300), q_kvar=40)
            self._transformer(fed[-1], "low", 10, 0.4, rated_kva=630)
        if "unfed_bus" in self.drawn:
            self._station("unfed")
        if three_windings:
            self._add_third_windings(rng.spawn(1)[0])
        self._rate_switches(rng.spawn(1)[0])

    def _has(self, feature, share=1.0):
        return feature in self.drawn and self.rng.random() < share

    def _substation(self, number):
        """Adds a source: bare, behind a transformer, or behind two with a coupler. Returns its busbars."""
        network, rng = self.message, self.rng
        units = rng.choice([0, 0, 1, 2])
        source = f"s{number}"
        network.buses.add(id=source, nominal_kv=110 if units else 10)
        network.sources.add(id=source, bus=source, voltage_pu=rng.choice([1.0, 1.0, 1.02, 1.04]))
        busbars = [f"{source}{side}" for side in "ab"[:units]]
        for busbar in busbars:
            network.buses.add(id=busbar, nominal_kv=10)
            self._transformer(source, busbar, 110, 10, rated_kva=rng.choice([2500, 6300]))
        if units == 2:
            network.switches.add(
                id=f"{source}coupler", bus=busbars[0], other_bus=busbars[1], open=rng.random() < 0.3
            )
        return busbars or [source]

    def _transformer(self, hv_bus, lv_bus, hv_kv, lv_kv, rated_kva):
        rng, magnetised = self.rng, self.rng.random() < 0.5
        unit = self.message.transformers.add(
            id=f"t{len(self.message.transformers)}",
            hv_bus=hv_bus,
            lv_bus=lv_bus,
            rated_kva=rated_kva,
            hv_kv=hv_kv,
            lv_kv=lv_kv,
            hv_tap_pu=rng.choice([1.0, 1.0, 0.975, 1.0125]),
            r_percent=rng.uniform(0.4, 1.2),
            x_percent=rng.uniform(4, 8),
            iron_loss_kw=magnetised * rated_kva / 1000,
            no_load_current_percent=magnetised * 0.4,
        )
        if rng.random() < 0.25:
            self.message.switches.add(id=unit.id, branch=unit.id, bus=lv_bus)

    def _rate_switches(self, rng):
        """In some networks, rates switches near the currents that they may carry.

        Some of the couplers between stations then get an impedance.
        """
        network = self.message
        share = rng.choice([0, 0, 0.4, 1])
        kv = {bus.id: bus.nominal_kv for bus in network.buses}
        for switch in network.switches:
            if rng.random() >= share:
                continue
            at_10_kv = rng.uniform(15, 100) if switch.open else rng.uniform(50, 220)
            switch.max_a = at_10_kv * 10 / kv.get(switch.bus, 10)
            if switch.id.startswith("c") and rng.random() < 0.5:
                switch.r_ohm = rng.uniform(0.01, 0.3)
                switch.x_ohm = switch.r_ohm * rng.choice([0.5, 1.5])

    def _add_third_windings(self, rng):
        """Turns some substations' units into three-winding ones, and may couple their tertiaries."""
        network = self.message
        for source in network.sources:
            share = rng.choice([0, 0.5, 1])
            units = [unit for unit in network.transformers if unit.hv_bus == source.bus]
            units = [unit for unit in units if unit.hv_kv == 110 and rng.random() < share]
            tertiaries = [self._third_winding(unit, rng) for unit in units]
            if len(tertiaries) == 2 and rng.random() < 0.5:
                first, second = tertiaries
                network.switches.add(
                    id=f"{first}coupler", bus=first, other_bus=second, open=rng.random() < 0.6
                )

    def _third_winding(self, unit, rng):
        """Makes a unit the middle winding at a star point, as importers do. Returns the third bus."""
        network = self.message
        star, tertiary = f"{unit.id}:star", f"{unit.id}:tertiary"
        network.buses.add(id=star, nominal_kv=110, internal=True)
        network.buses.add(id=tertiary, nominal_kv=6)
        network.loads.add(id=tertiary, bus=tertiary, p_kw=rng.integers(0, 5) * 100, priority=1)

        high = network.transformers.add()
        high.CopyFrom(unit)
        high.id, high.lv_bus, high.lv_kv = f"{unit.id}:hv", star, 110
        unit.hv_bus, unit.hv_tap_pu = star, 1
        unit.iron_loss_kw = unit.no_load_current_percent = 0
        unit.r_percent, unit.x_percent = rng.uniform(0.1, 0.4), rng.uniform(-0.5, 2)
        low = network.transformers.add()
        low.CopyFrom(unit)
        low.id, low.lv_bus, low.lv_kv, low.x_percent = f"{unit.id}:lv", tertiary, 6, 4

        for winding, terminal in ((high, high.hv_bus), (unit, unit.lv_bus), (low, tertiary)):
            if rng.random() < 0.4:
                network.switches.add(id=f"{winding.id}@{terminal}", branch=winding.id, bus=terminal)
        return tertiary

    def _station(self, bus):
        network, rng = self.message, self.rng
        network.buses.add(id=bus, nominal_kv=10)
        kw = rng.integers(0, 9) * 70.0
        load = network.loads.add(
            id=bus,
            bus=bus,
            p_kw=kw,
            q_kvar=kw * rng.uniform(0, 0.5),
            customers=rng.integers(0, 50),
            priority=rng.integers(1, 4),
        )
        if self._has("voltage_dependent", 0.6):
            load.const_z_p_percent, load.const_z_q_percent = rng.uniform(0, 50, 2)
            load.const_i_p_percent, load.const_i_q_percent = rng.uniform(0, 50, 2)
        if self._has("generation", 0.35):
            kw = rng.uniform(100, 2000)
            network.generators.add(id=bus, bus=bus, p_kw=kw, q_kvar=kw * rng.uniform(-0.3, 0.3))
        if self._has("storage", 0.3):
            network.storages.add(id=bus, bus=bus, p_kw=rng.uniform(-500, 500))
        if self._has("capacitors", 0.3):
            network.shunts.add(id=bus, bus=bus, q_kvar=rng.uniform(-700, 200))
        return bus

    def _connect(self, first, second, is_open):
        network, rng = self.message, self.rng
        ends = [str(bus) for bus in rng.permutation([first, second])]
        id_ = f"l{len(network.lines)}"
        if self._has("line_couplers", 0.25):
            self._switch(f"c{len(network.switches)}", is_open, bus=ends[0], other_bus=ends[1])
            return
        if not is_open and self._has("impedances", 0.25):
            network.impedances.add(
                id=f"z{len(network.impedances)}",
                from_bus=ends[0],
                to_bus=ends[1],
                r_pu=rng.uniform(0.002, 0.01),
                x_pu=rng.uniform(0.002, 0.01),
                base_kva=1000,
            )
            return
        km = rng.uniform(0.5, 3)
        line = network.lines.add(
            id=id_,
            from_bus=ends[0],
            to_bus=ends[1],
            r_ohm=km * rng.uniform(0.15, 0.8),
            x_ohm=km * rng.uniform(0.1, 0.4) * (-1 if self._has("series_capacitor", 0.3) else 1),
            b_us=km * rng.uniform(50, 900) * self._has("charging", 0.8),
            length_km=km,
        )
        if self._has("ratings"):
            line.max_a = rng.uniform(25, 110) if is_open else rng.uniform(70, 220)
        if not is_open and self._has("unswitched", 0.35):
            return
        if not self._has("one_ended", 0.7):
            self._switch(id_, is_open, branch=id_)
            return
        open_at = [(True, False), (True, True)][rng.integers(2)] if is_open else (False, False)
        for end, opened in itertools.islice(zip(ends, open_at, strict=True), rng.integers(1, 3)):
            self._switch(f"{id_}@{end}", opened, branch=id_, bus=end)

    def _switch(self, id_, is_open, **place):
        self.message.switches.add(
            id=id_,
            open=is_open,
            locked=self._has("locks", 0.2),
            remote=not self._has("manual", 0.5),
            device=pb.DEVICE_DISCONNECTOR if self._has("disconnectors", 0.25) else None,
            **place,
        )
