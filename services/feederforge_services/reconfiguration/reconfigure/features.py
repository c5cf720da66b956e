"""What a reconfiguration may have besides its network's features."""

from enum import StrEnum


class ReconfigurationFeature(StrEnum):
    """A new rule, option or objective gets a member here. A bound lists those that it allows."""

    HELD_SWITCHES = "switches that may not be operated"
    MAX_OPERATIONS = "a limit on the operations"
    KEEP_LIVE = "branches that may be opened at only one end"
    MANUAL_COST = "a cost for manual operations"
    OTHER_OBJECTIVES = "objectives other than loss"
    VARYING_DEPENDENT_LOADS = "loads that depend on the voltage and vary over the snapshots"
    UNKNOWN_ELEMENTS = "elements whose connections only the reference engine knows"
