"""A MATPOWER case as its file holds it, and MATPOWER's names for its columns."""

from dataclasses import dataclass, field
from typing import Any


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# Values of BUS_TYPE.
LOAD = 1
VOLTAGE_CONTROLLED = 2
REFERENCE = 3
ISOLATED = 4
BUS_TYPES = (LOAD, VOLTAGE_CONTROLLED, REFERENCE, ISOLATED)

# The columns of a case's data, from 1. Format version 1 has these too.
COLUMNS = {
    "bus": _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
    "branch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
}
# What the functions that name columns return, in their order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | COLUMNS["bus"]
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", first=14),
    "idx_gen": COLUMNS["gen"]
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", first=22)
    | _numbered(
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", first=11
    ),
    "idx_brch": COLUMNS["branch"]
    | _numbered("PF QF PT QT MU_SF MU_ST", first=14)
    | _numbered("ANGMIN ANGMAX", first=12)
    | _numbered("MU_ANGMIN MU_ANGMAX", first=20),
}
NUMERIC_FIELDS = ("baseMVA", "freq", "dcline", *COLUMNS)  # the fields whose values are needed


@dataclass
class Case:
    """The fields of `mpc`. Lines are known only if the case came as text."""

    values: dict[str, Any] = field(default_factory=dict)  # of the numeric fields
    bus_names: list[str] = field(default_factory=list)
    other_fields: dict[str, None] = field(default_factory=dict)  # those not empty, in their order
    other_variables: list[str] = field(default_factory=list)  # beside the case, in a MAT-file
    field_lines: dict[str, int] = field(default_factory=dict)  # where each field is first set
    row_lines: dict[str, list[int]] = field(default_factory=dict)  # of each row of a matrix
