"""Operational limits: the permanent ratings of equipment, and the voltage bands of buses."""

import math
from collections import defaultdict
from collections.abc import Iterable

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.nominal_voltages import container_of
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End, Topology
from feederforge_services.evaluator.formats.cim.units import Units

RATINGS = ("CurrentLimit", "ApparentPowerLimit")
VALUES = ("value", "normalValue")
PERMANENT_KINDS = ("patl", "lowVoltage", "highVoltage")
THRESHOLD_KIND = "patlt"  # a warning level below the permanent limit
PERMANENT_FROM_SECONDS = 365 * 86_400


def lowest_rating(ratings: Iterable[float | None]) -> float | None:
    """Return the lowest of those ratings that are given, or None if none is."""
    return min(filter(None, ratings), default=None)


class Limits:
    """Finds the limits that hold at a terminal, a node or a piece of equipment."""

    def __init__(self, model: Model, units: Units, topology: Topology) -> None:
        self._model = model
        self._units = units
        self._topology = topology
        self._rated: set[str] = set()  # the ids of the equipment whose rating was asked for
        self._sets: dict[str, list[Resource]] = defaultdict(list)  # by the id of what they limit
        for limit_set in model.all("OperationalLimitSet"):
            for owner in paced(limit_set.texts("Terminal") or limit_set.texts("Equipment")):
                self._sets[owner].append(limit_set)
        for place in model.all("Terminal", "ConnectivityNode"):
            for id_ in place.texts("OperationalLimitSet"):
                if shared_set := model.peek(id_):
                    self._sets[place.id].append(shared_set)

    def max_a(self, equipment: Resource, ends: list[End]) -> float | None:
        """Return the lowest rating at any end of a line or a switch."""
        ratings = [self.max_a_at(equipment, end, end.bus.nominal_kv) for end in ends]
        return lowest_rating(ratings)

    def max_a_at(
        self, equipment: Resource, end: End, kv: float, *, takes_common_current: bool = True
    ) -> float | None:
        """Return the rating at one end, whether it is given as a current or as a power at `kv`.

        A current that is stated for a whole transformer cannot hold for each of its windings.
        """
        self._rated.add(equipment.id)
        owners = [end.terminal, equipment]
        currents = self._limits(owners if takes_common_current else owners[:1], "CurrentLimit")
        powers = self._limits(owners, "ApparentPowerLimit")
        amperes_per_power = self._units.kw / (math.sqrt(3) * kv)
        ratings = self._continuous(currents)
        ratings += [power * amperes_per_power for power in self._continuous(powers)]
        for limit in paced(currents + powers):
            if (limit.if_known(*VALUES) or 0) < 0:
                self._model.note(notes.NEGATIVE_RATING, equipment)
            elif not ratings and limit.if_positive(*VALUES):
                self._model.note(notes.TEMPORARY_LIMITS, equipment)
        return min(ratings, default=None)

    def nameplate(self, owner: Resource, attribute: str, equipment: Resource) -> float | None:
        """Return a rating that the equipment, or a part of it, states itself."""
        if (owner.if_known(attribute) or 0) < 0:
            self._model.note(notes.NEGATIVE_RATING, equipment)
        return owner.if_positive(attribute)

    def set_voltage_bands(self) -> None:
        """Give each bus the tightest band that is stated for it, or else its voltage level's."""
        owners_at = {node: [node] for node in paced(self._topology.buses)}
        if self._model.count("VoltageLimit"):
            for terminal, node in paced(self._topology.nodes.of_terminal.items()):
                owners_at[node].append(terminal)
                equipment = self._model.peek(terminal.text("ConductingEquipment"))
                if equipment and equipment.kind != "PowerTransformer":
                    owners_at[node].append(equipment)
        for node, bus in paced(self._topology.buses.items()):
            limits = self._limits(paced(owners_at[node]), "VoltageLimit")
            level = container_of(self._model, node)
            to_pu = self._units.kv / bus.nominal_kv
            if lowest := self._voltages(limits, level, "low", bus.nominal_kv):
                bus.min_voltage_pu = max(lowest) * to_pu
            if highest := self._voltages(limits, level, "high", bus.nominal_kv):
                bus.max_voltage_pu = min(highest) * to_pu

    def note_those_not_kept(self) -> None:
        """Name the equipment that has a rating which the network has no place for."""
        for id_ in paced(self._sets):
            owner = self._model.peek(id_)
            if owner is None or not _values(self._limits([owner], *RATINGS)):
                continue
            equipment_id = owner.text("ConductingEquipment") or owner.text("DCConductingEquipment")
            equipment = self._model.peek(equipment_id) or owner
            if equipment.id not in self._rated:
                self._model.note(notes.LIMITS_NOT_KEPT, equipment)

    def _limits(self, owners: Iterable[Resource], *kinds: str) -> list[Resource]:
        limits: list[Resource] = []
        for owner in owners:
            if owner.id in self._sets:
                for limit_set in paced(self._sets[owner.id]):
                    limits += self._model.referring(limit_set, "OperationalLimitSet", *kinds)
        return limits

    def _continuous(self, limits: list[Resource]) -> list[float]:
        """Return the values of the permanent limits, or else of the thresholds below them."""
        if not limits:
            return []
        permanent = []
        thresholds = []
        for limit in paced(limits):
            limit_type = self._model.follow(limit, "OperationalLimitType")
            if limit_type is None or _is_permanent(limit_type):
                permanent.append(limit)
            elif _kind(limit_type) == THRESHOLD_KIND:
                thresholds.append(limit)
        return _values(permanent) or _values(thresholds)

    def _voltages(
        self, limits: list[Resource], level: Resource | None, side: str, kv: float
    ) -> list[float]:
        """Return the "low" or the "high" limits among these, or else that of the voltage level."""
        on_side = [limit for limit in paced(limits) if self._side(limit, kv) == side]
        if values := self._continuous(on_side) or _values(on_side):
            return values
        of_level = level.if_positive(f"{side}VoltageLimit") if level else None
        return [of_level] if of_level else []

    def _side(self, limit: Resource, kv: float) -> str:
        """Return whether a voltage limit is "low" or "high": by its type, or else by its size."""
        if limit_type := self._model.follow(limit, "OperationalLimitType"):
            for word in (_kind(limit_type).removesuffix("Voltage"), limit_type.word("direction")):
                if word in ("low", "high"):
                    return word
        value = limit.if_known(*VALUES) or 0
        return "low" if value * self._units.kv < kv else "high"


def _kind(limit_type: Resource) -> str:
    return limit_type.word("kind") or limit_type.word("limitType")


def _values(limits: list[Resource]) -> list[float]:
    return [value for limit in paced(limits) if (value := limit.if_positive(*VALUES))]


def _is_permanent(limit_type: Resource) -> bool:
    """Return whether a type of limit holds for ever: by its kind, its name or its duration."""
    if kind := _kind(limit_type):
        return kind in PERMANENT_KINDS
    name = limit_type.name.lower()
    if name == "patl" or limit_type.flag("isInfiniteDuration", default=False):
        return True
    if name.startswith("tatl") or not limit_type.flag("isInfiniteDuration", default=True):
        return False
    seconds = limit_type.if_known("acceptableDuration")
    return seconds is None or seconds >= PERMANENT_FROM_SECONDS
