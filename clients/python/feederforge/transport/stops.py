"""Where an operator may stop in a reconfiguration's switching order."""

from feederforge.v1 import reconfiguration_pb2 as pb


def first_stop(result: pb.ReconfigureResult, share: float) -> pb.Transfer | None:
    """Return the first transfer before the last that has brought this share of the saving.

    The state after it is radial and within limits. There is none if reliability is an objective.
    """
    whole = result.annual_saving_mwh
    if whole <= 0 or set(result.objectives) - {pb.OBJECTIVE_LOSS, pb.OBJECTIVE_SWITCHING}:
        return None
    for transfer in result.transfers[:-1]:
        is_safe = transfer.within_limits and not transfer.leaves_loop
        if is_safe and transfer.cumulative_saving_mwh >= share * whole:
            return transfer
    return None
