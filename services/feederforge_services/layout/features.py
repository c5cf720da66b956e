"""The rules that a layout request may add to its site. A bound lists those for which it holds."""

from enum import StrEnum


class LayoutFeature(StrEnum):
    """A new rule or option gets a member here."""

    FEEDER_CAPACITY = "a feeder capacity"
    MAX_DEGREE = "a limit on the lines at a load"
    MAX_FEEDERS = "a limit on the feeders of a substation"
    NO_CROSSINGS = "a ban on crossings"
    ELECTRICAL_LIMITS = "voltage and loading limits"
    OTHER_CONDUCTORS = "existing lines of other conductors"
