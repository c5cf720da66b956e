"""What an answer saves in a year, as a whole and transfer by transfer."""

from collections.abc import Iterable
from itertools import groupby

from feederforge.transport.stops import first_stop
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.network import year
from feederforge_services.network.snapshots import Snapshots

MINOR_SHARE = 0.01  # of the saving: the last transfers are named if together they add less


def add_worth(
    result: pb.ReconfigureResult,
    request: pb.ReconfigureRequest,
    snapshots: Snapshots,
    stored_loops: int,
) -> None:
    """Add the savings to a result that has its states and its switching order.

    The first transfers open the `stored_loops`, one each.
    """
    result.loss_hours, warnings = year.loss_hours(snapshots, request.loss_hours, "loss_hours")
    before = _loss_kw(result.initial)

    def saving_mwh(from_kw: float | None, to_kw: float | None) -> float | None:
        if from_kw is None or to_kw is None:
            return None
        return (from_kw - to_kw) * result.loss_hours / 1000

    def priced(mwh: float | None) -> float | None:
        has_price = request.HasField("price_per_kwh")
        return mwh * 1000 * request.price_per_kwh if has_price and mwh is not None else None

    whole = saving_mwh(before, _loss_kw(result.best))
    result.MergeFrom(pb.ReconfigureResult(annual_saving_mwh=whole, annual_saving=priced(whole)))
    result.warnings.extend(warnings)

    previous = before
    for number, grouped in groupby(result.switching, key=lambda step: step.transfer):
        steps = list(grouped)
        after = _loss_kw(steps[-1])
        added = saving_mwh(previous, after)
        so_far = saving_mwh(before, after)
        result.transfers.add(
            number=number,
            to_close=_changed_switches(steps, pb.SWITCH_ACTION_CLOSE),
            to_open=_changed_switches(steps, pb.SWITCH_ACTION_OPEN),
            loss_kw=after,
            annual_saving_mwh=added,
            annual_saving=priced(added),
            cumulative_saving_mwh=so_far,
            cumulative_saving=priced(so_far),
            within_limits=steps[-1].within_limits,
            leaves_loop=number < stored_loops,
        )
        previous = after
    result.warnings.extend(_minor_transfers(result))


def _minor_transfers(result: pb.ReconfigureResult) -> list[Finding]:
    """Say after which transfer the rest add next to nothing, if only the loss asks for them."""
    stop = first_stop(result, 1 - MINOR_SHARE)
    if stop is None or not result.best.within_limits:
        return []
    message = (
        f"The switching after transfer {stop.number} of {len(result.transfers)} adds no more than "
        f"{MINOR_SHARE * 100:g} % to the saving, and the limits hold without it."
    )
    return [Finding(code="minor_transfers", message=message)]


def _loss_kw(state: pb.Configuration | pb.SwitchingStep) -> float | None:
    return state.loss_kw if state.HasField("loss_kw") else None


def _changed_switches(steps: Iterable[pb.SwitchingStep], action: int) -> list[str]:
    """Return the switches that these steps leave changed in one way. Some are put back."""
    changed: dict[str, int] = {}
    for step in steps:
        if changed.pop(step.id, None) is None:
            changed[step.id] = step.action
    return [id_ for id_, last in changed.items() if last == action]
