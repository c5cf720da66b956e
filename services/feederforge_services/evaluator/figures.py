"""The figures of a batch, by their names in ResultBatch, and the arrays that hold them."""

from typing import NamedTuple

from feederforge_services.base.arrays import Bytes, Flags, Floats

FLOW_FIGURES = (
    "loss_kw",
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading_percent",
    "violation_pu",
)
TOPOLOGY_FIGURES = ("unserved_kw",)
RELIABILITY_FIGURES = ("saifi", "saidi", "ens_kwh")
CONTROL_FIGURES = ("hunting_taps",)
OVERALL_FIGURES = FLOW_FIGURES + CONTROL_FIGURES + TOPOLOGY_FIGURES + RELIABILITY_FIGURES

BUS_FIGURES = ("bus_voltage_pu", "bus_angle_degree")
BRANCH_FIGURES = (
    "branch_p_kw",
    "branch_q_kvar",
    "branch_current_a",
    "branch_loading_percent",
    "branch_loss_kw",
)
SWITCH_FIGURES = ("switch_current_a", "switch_loading_percent")  # of the rated switches
END_CURRENTS = "branch_end_current_a"
TAP_FIGURES = ("tap_position", "tap_hunts")  # of the controlled transformers
LOAD_POINT_FIGURES = ("bus_interruptions_per_year", "bus_outage_hours_per_year")

# A flow with a bus below this counts as having no solution, in every engine. The equations also
# hold at 0 pu wherever all load depends on the voltage, but that is a short circuit.
COLLAPSED_PU = 0.1


class ResultArrays(NamedTuple):
    """Results as compiled code writes them. Details that are not wanted have no candidates."""

    status: Bytes  # by topology alone; the loss is NaN if the flow was not solved
    too_meshed: Flags
    overall: Floats  # (OVERALL_FIGURES, candidates)
    buses: Floats  # (BUS_FIGURES, candidates or 0, buses)
    taps: Floats  # (TAP_FIGURES, candidates or 0, taps)
    branches: Floats  # (BRANCH_FIGURES, candidates or 0, branches)
    end_amperes: Floats  # (candidates or 0, 2 * edges), or no columns if nothing needs them
    load_points: Floats  # (LOAD_POINT_FIGURES, candidates or 0, buses)
