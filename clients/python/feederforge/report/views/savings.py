"""Tables of what a reconfiguration is worth: as a whole, and transfer by transfer."""

from feederforge.report.names import Names
from feederforge.report.views.parts import (
    Section,
    amount_text,
    answer_heading,
    figure_text,
    has_failed,
    heading_of,
    id_text,
    money_text,
    optional_text,
    unrated_remark,
)
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.reconfiguration_pb2 import Configuration, ReconfigureResult, Transfer

_ASSUMED_RELIABILITY_DATA = ("reliability", "devices", "length", "_hours", "_year", "_per_load")


def is_reliability_assumption(warning: Finding) -> bool:
    """Return whether a warning says that SAIFI and SAIDI rest on data that was not given."""
    if warning.code == "assumed_year" or not warning.code.startswith("assumed_"):
        return False
    return warning.code.endswith(_ASSUMED_RELIABILITY_DATA)


def before_and_after(result: ReconfigureResult) -> Section:
    """Compare the answer's figures with those of the present state."""
    states = [result.initial, result.best]

    def row(figure: str, remark: str = "") -> list[str]:
        return [heading_of(figure) + remark, *(figure_text(state, figure) for state in states)]

    def annual_mwh(state: Configuration) -> str:
        return optional_text(state, "loss_kw", lambda kw: f"{kw * result.loss_hours / 1000:,.2f}")

    def keeps_limits(state: Configuration) -> str:
        if not state.HasField("loss_kw"):
            return "no solution"
        return "yes" if state.within_limits else "NO"

    rows = [row("loss_kw")]
    if result.loss_hours:
        rows.append(["Loss, MWh a year", *map(annual_mwh, states)])
    elif result.best.HasField("energy_loss_kwh"):
        rows.append(row("energy_loss_kwh"))
    rows += [row("min_voltage_pu"), row("max_voltage_pu")]
    if result.best.max_loading_percent:
        rows.append(row("max_loading_percent"))
    else:
        rows.append([heading_of("max_loading_percent"), "unrated", "unrated"])
    rows.append([f"Within limits{unrated_remark(result.warnings)}", *map(keeps_limits, states)])
    if result.best.HasField("hours_outside_limits"):
        rows.append(row("hours_outside_limits"))
    assumed = " (assumed data)" if any(map(is_reliability_assumption, result.warnings)) else ""
    rows += [row("saidi", assumed), row("saifi", assumed), row("ens_kwh", assumed)]
    header = ["", "Now", answer_heading(result.summary)]
    return Section("Before and after", header, [False, True, True], rows, leading=True)


def transfers_section(result: ReconfigureResult, names: Names) -> list[Section]:
    """List what each transfer saves, and where one may stop. A failed answer has no savings."""
    if not result.transfers or has_failed(result.summary):
        return []
    figures = {"annual_saving_mwh": "MWh a year", "cumulative_saving_mwh": "MWh so far"}
    if result.HasField("annual_saving"):
        figures |= {"annual_saving": "Money a year", "cumulative_saving": "Money so far"}

    def stopping(transfer: Transfer) -> str:
        if not transfer.within_limits:
            return "NO"
        return "yes, but a loop is still closed" if transfer.leaves_loop else "yes"

    def row(transfer: Transfer) -> list[str]:
        return [
            str(transfer.number),
            id_text([names.switch(id_) for id_ in transfer.to_close]),
            id_text([names.switch(id_) for id_ in transfer.to_open]),
            *(
                optional_text(transfer, name, amount_text if name.endswith("mwh") else money_text)
                for name in figures
            ),
            stopping(transfer),
        ]

    header = ["Transfer", "Close", "Open", *figures.values(), "Within limits if you stop here"]
    numeric = [False, False, False, *(True for _ in figures), False]
    rows = [row(transfer) for transfer in result.transfers]
    return [Section("What each transfer saves", header, numeric, rows, leading=True)]
