"""What a command was given, which its report states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the commands import this module before the contract is loaded
    from feederforge.v1.conductors_pb2 import ConductorRules, Economics
    from feederforge.v1.layout_pb2 import Electrical
    from feederforge.v1.maintenance_pb2 import CostWeights
    from feederforge.v1.network_pb2 import Limits, Profiles, ReliabilityDefaults


@dataclass(frozen=True)
class Inputs:
    """The files that were read."""

    files: dict[str, list[str]] = field(default_factory=dict)  # their names, by what they hold
    profiles: "Profiles | None" = None
    # The part of the profiles that was asked for.
    first: str | None = None
    last: str | None = None
    cases: Sequence[str] = ()


@dataclass(frozen=True)
class SwitchingSettings:
    """What `reconfigure` and `restore` may operate."""

    locked: Sequence[str] = ()
    max_operations: int | None = None
    remote_only: bool = False
    manual_cost_kw: float = 0.0
    keep_live: bool = False


@dataclass(frozen=True)
class RestorationSettings:
    """How `restore` judges an outage."""

    cold_load_factor: float | None = None
    generation_rides_through: bool = False
    outage_hours: float | None = None
    strict_limits: bool = False
    repaired: Sequence[str] = ()


@dataclass(frozen=True)
class LayoutSettings:
    """The rules and the price of a layout."""

    feeder_capacity_kva: float | None = None
    max_degree: int | None = None
    max_feeders: int | None = None
    cost_per_km: float | None = None
    no_crossings: bool = False
    electrical: "Electrical | None" = None

    @property
    def has_price(self) -> bool:
        """Whether a cost is money. Without a price, it only stands for the length."""
        if self.cost_per_km is not None:
            return True
        return bool(self.electrical and self.electrical.conductor.cost_per_km)


@dataclass(frozen=True)
class ScheduleSettings:
    """What a schedule's cost is made of."""

    weights: "CostWeights"
    outage_hours: float | None = None
    today: int | None = None
    cost_per_move: float = 0.0
    cost_per_day_moved: float = 0.0


@dataclass(frozen=True)
class Settings:
    """A command's flags. Those that it does not have stay as they are here."""

    limits: "Limits | None" = None  # None if the job keeps no voltage or loading limit
    emergency_limits: "Limits | None" = None
    reliability: "ReliabilityDefaults | None" = None
    switching: SwitchingSettings | None = None
    price_per_kwh: float | None = None
    load_factor: float | None = None
    planned_outage: bool = False
    economics: "Economics | None" = None
    conductor_rules: "ConductorRules | None" = None
    layout: LayoutSettings | None = None
    schedule: ScheduleSettings | None = None
    restoration: RestorationSettings | None = None
    check_transfers: bool = False
