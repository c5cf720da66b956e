"""The columns of the bus and branch tables, and the words in them."""

from feederforge.v1 import network_pb2 as pb

BUS_COLUMNS = ("bus", "kv", "p_kw", "q_kvar", "is_source")
BRANCH_COLUMNS = ("branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed")
DEVICE_COLUMNS = ("from_device", "to_device")
DEVICES = {
    "": pb.DEVICE_UNSPECIFIED,
    "none": pb.DEVICE_NONE,
    "breaker": pb.DEVICE_BREAKER,
    "fuse": pb.DEVICE_FUSE,
    "switch": pb.DEVICE_SWITCH,
    "disconnector": pb.DEVICE_DISCONNECTOR,
}
# The field of BranchReliability that each column sets.
FAILURE_COLUMNS = {
    "failure_rate": "failures_per_year",
    "repair_hours": "repair_hours",
    "switching_hours": "switching_hours",
}
