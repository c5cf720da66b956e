"""Makes loads vary with their voltage, as their LoadResponseCharacteristics say."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from feederforge.v1.network_pb2 import Load
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.loads import Consumer
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import busbar_groups


class _Shares(NamedTuple):
    """The fractions of a power that go with the voltage squared, and with the voltage."""

    impedance: float = 0
    current: float = 0

    def factor(self, voltage_pu: float) -> float:
        return 1 + self.impedance * (voltage_pu**2 - 1) + self.current * (voltage_pu - 1)

    def at(self, voltage_pu: float) -> "_Shares":
        """Return the fractions of the power that is drawn at this voltage."""
        factor = self.factor(voltage_pu) or 1
        return _Shares(self.impedance * voltage_pu**2 / factor, self.current * voltage_pu / factor)


class _Response(NamedTuple):
    p: _Shares = _Shares()
    q: _Shares = _Shares()


CONSTANT_POWER = _Response()


def apply(conversion: Conversion, consumers: list[Consumer], bases_kv: dict[str, float]) -> None:
    """Set the loads' voltage dependence. All that draws or feeds power must be in the network.

    `bases_kv` has the buses whose per-unit base is going to change.
    """
    dependent = []
    for consumer in paced(consumers):
        characteristic = conversion.model.follow(consumer.equipment, "LoadResponse")
        if characteristic is None:
            continue
        response = _Response(_shares(characteristic, "p"), _shares(characteristic, "q"))
        if response == CONSTANT_POWER:
            continue
        if consumer.power.origin == notes.POWER_FROM_SV:
            conversion.note(notes.RESPONSE_NOT_USED, consumer.load)
            continue
        dependent.append((consumer, response))
        if _has_odd_exponent(characteristic):
            conversion.note(notes.RESPONSE_APPROXIMATED, consumer.load)

    is_used = not _was_solved_at_constant_power(conversion, dependent)
    for consumer, _ in paced(dependent):
        conversion.note(notes.RESPONSE_USED if is_used else notes.RESPONSE_NOT_USED, consumer.load)
    if dependent and is_used:
        responses = {
            consumer.load.id: _rebase(consumer, response, bases_kv)
            for consumer, response in paced(dependent)
        }
        _set_shares_by_bus(conversion, responses)


def _rebase(consumer: Consumer, response: _Response, bases_kv: dict[str, float]) -> _Response:
    """Give a load its power at its bus's new base, and return its response from there."""
    bus = consumer.end.bus
    if bus.id not in bases_kv:
        return response
    voltage_pu = bases_kv[bus.id] / bus.nominal_kv
    consumer.load.p_kw *= response.p.factor(voltage_pu)
    consumer.load.q_kvar *= response.q.factor(voltage_pu)
    return _Response(response.p.at(voltage_pu), response.q.at(voltage_pu))


def _shares(characteristic: Resource, power: str) -> _Shares:
    """Return the shares of "p" or "q". CIM's may be on any scale, and are all 0 if unknown."""
    if characteristic.flag("exponentModel", default=False):
        exponent = characteristic.number(f"{power}VoltageExponent", 0)
        return _Shares(0, exponent) if exponent <= 1 else _Shares(exponent - 1, 2 - exponent)
    impedance = characteristic.number(f"{power}ConstantImpedance", 0)
    current = characteristic.number(f"{power}ConstantCurrent", 0)
    total = impedance + current + characteristic.number(f"{power}ConstantPower", 0)
    return _Shares(impedance / total, current / total) if total > 1e-9 else _Shares()


def _has_odd_exponent(characteristic: Resource) -> bool:
    exponents = {characteristic.number(f"{power}VoltageExponent", 0) for power in "pq"}
    return characteristic.flag("exponentModel", default=False) and not exponents <= {0, 1, 2}


def _was_solved_at_constant_power(
    conversion: Conversion, dependent: list[tuple[Consumer, _Response]]
) -> bool:
    """Return whether SV shows that the exporting tool did not apply the characteristics.

    PowerFactory, for one, exports them even when its power flow has them switched off.
    """
    off_constant_kva = 0.0
    off_response_kva = 0.0
    for consumer, response in paced(dependent):
        solved_kva = conversion.state.drawn_kva(consumer.end.terminal)
        voltage_pu = conversion.state.voltage_pu(consumer.end.bus)
        if solved_kva is None or voltage_pu is None or consumer.load.out_of_service:
            continue
        kva = consumer.power.kva
        responding_kva = complex(
            kva.real * response.p.factor(voltage_pu), kva.imag * response.q.factor(voltage_pu)
        )
        off_constant_kva += abs(solved_kva - kva)
        off_response_kva += abs(solved_kva - responding_kva)
    return off_constant_kva < off_response_kva


def _set_shares_by_bus(conversion: Conversion, responses: dict[str, _Response]) -> None:
    """Give all the loads at a bus the shares that its net power has.

    The network averages a bus's shares by count and applies them to its net power, so each load's
    own would be right only if it were alone.
    """
    network = conversion.network
    loads_at: dict[str, list[Load]] = defaultdict(list)
    for load in paced(network.loads):
        if not load.out_of_service:
            loads_at[load.bus].append(load)
    other_kva: dict[str, complex] = defaultdict(complex)
    for generator in paced(network.generators):
        if not generator.out_of_service:
            other_kva[generator.bus] -= complex(generator.p_kw, generator.q_kvar)
    for storage in paced(network.storages):
        if not storage.out_of_service:
            other_kva[storage.bus] += complex(storage.p_kw, storage.q_kvar)
    group = busbar_groups(network)
    buses_with_power = Counter(group[bus] for bus in paced({*loads_at, *other_kva}))

    for bus in paced(network.buses):
        loads = loads_at.get(bus.id, [])
        stated = [responses.get(load.id, CONSTANT_POWER) for load in paced(loads)]
        if set(stated) <= {CONSTANT_POWER}:
            continue
        other = other_kva.get(bus.id, 0j)
        p_parts = [(load.p_kw, own.p) for load, own in paced(zip(loads, stated, strict=True))]
        q_parts = [(load.q_kvar, own.q) for load, own in paced(zip(loads, stated, strict=True))]
        p_shares = _of_net_power(p_parts, other.real)
        q_shares = _of_net_power(q_parts, other.imag)
        if p_shares is None or q_shares is None:
            conversion.note(notes.AVERAGED_SHARES, bus)
        for load, response in paced(zip(loads, stated, strict=True)):
            load.const_z_p_percent, load.const_i_p_percent = _percent(p_shares or response.p)
            load.const_z_q_percent, load.const_i_q_percent = _percent(q_shares or response.q)
        if buses_with_power[group[bus.id]] > 1:
            conversion.note(notes.COUPLED_SHARES, bus)


def _of_net_power(parts: list[tuple[float, _Shares]], constant: float) -> _Shares | None:
    """Return the shares of a sum of powers, or None if they would add up to more than all of it."""
    net = constant + sum(power for power, _ in paced(parts))
    impedance = sum(power * shares.impedance for power, shares in paced(parts))
    current = sum(power * shares.current for power, shares in paced(parts))
    if not impedance and not current:
        return _Shares()
    if abs(net) < 1e-9 or (impedance + current) / net > 1 + 1e-9:
        return None
    return _Shares(impedance / net, current / net)


def _percent(shares: _Shares) -> tuple[float, float]:
    """Return the shares in percent, so that rounding never takes their sum above 100."""
    impedance = round(shares.impedance * 100 * 2**30) / 2**30
    current = round(shares.current * 100 * 2**30) / 2**30
    if math.isclose(impedance + current, 100, rel_tol=1e-8):
        current = 100 - impedance
    return impedance, current
