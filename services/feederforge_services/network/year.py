"""The hours that turn a loss in kW into a year's energy."""

from feederforge.v1.network_pb2 import Finding
from feederforge_services.network.snapshots import Snapshots

HOURS_PER_YEAR = 8760
HOURS_PER_LEAP_YEAR = 8784
ASSUMED_YEAR = "assumed_year"


def loss_hours(snapshots: Snapshots, given: float, field: str) -> tuple[float, list[Finding]]:
    """Return the hours, and what they assume. `given` is the request's `field`, or 0 for none."""
    if not snapshots.is_period:
        if given:
            return given, []
        what = "mean of the load cases" if snapshots.given else "stored state"
        message = (
            f"A year's figures take the {what} to last {HOURS_PER_YEAR} hours, which overstates "
            f"them if it is a peak. Give `{field}`, or a year's `profiles`."
        )
        return HOURS_PER_YEAR, [Finding(code=ASSUMED_YEAR, message=message)]

    warnings = []
    if given:
        message = f"`{field}` is not used, since `profiles` gives the losses."
        warnings.append(Finding(code="ignored_values", message=message))
    hours = float(snapshots.hours.sum())
    if HOURS_PER_YEAR <= round(hours, 3) <= HOURS_PER_LEAP_YEAR:
        return hours, warnings
    message = (
        f"The profiles cover {hours:.6g} hours. A year's figures take their mean loss to last "
        f"{HOURS_PER_YEAR} hours."
    )
    return HOURS_PER_YEAR, [*warnings, Finding(code=ASSUMED_YEAR, message=message)]
