"""The N-1 audit that checks a reliability analysis's transfers: its request, and what it finds."""

from collections.abc import Iterable, Iterator, Sequence

from feederforge.v1.evaluator_pb2 import LimitedTransfer, RunReliabilityRequest
from feederforge.v1.network_pb2 import Finding, Limits
from feederforge.v1.reconfiguration_pb2 import RestoreRequest, RestoreResult

_NAMED_AT_MOST = 5
_ABOUT_RATINGS = ("unrated", "unrated_switches")  # the audit's warnings that hold for all faults


def audit_request(
    analysis: RunReliabilityRequest,
    open_ids: Iterable[str],
    limits: Limits | None,
    emergency_limits: Limits | None,
) -> RestoreRequest:
    """Return the request to audit an analysis's network, with just these switches open."""
    request = RestoreRequest(
        network=analysis.network,
        every_fault=True,
        live_ties_fail=analysis.defaults.live_ties_fail,
        quick=True,
        profiles=analysis.profiles if analysis.HasField("profiles") else None,
        limits=limits,
        emergency_limits=emergency_limits,
    )
    opened = set(open_ids)
    for switch in request.network.switches:
        switch.open = switch.id in opened
    return request


def limited(audit: RestoreResult) -> Iterator[LimitedTransfer]:
    """Yield each fault after which the limits keep some load dark."""
    for outcome in audit.audit:
        if outcome.limited_buses:
            yield LimitedTransfer(branch=outcome.id, buses=outcome.limited_buses)


def warnings(audit: RestoreResult) -> Iterator[Finding]:
    """Name the faults whose transfers are limited, and those that the audit could not settle."""
    if faults := [transfer.branch for transfer in limited(audit)]:
        text = (
            f"After fault {_listed(faults)}, some load cannot be transferred within limits, and "
            "waits for the repair."
        )
        yield Finding(code="transfers_limited", message=text, ids=faults)
    if outside := [outcome.id for outcome in audit.audit if not outcome.within_limits]:
        text = (
            f"After fault {_listed(outside)}, the audit's best state breaks a limit, or needs "
            "curtailment. The load that it feeds counts as fed, so the indices may be too good."
        )
        yield Finding(code="transfers_outside_limits", message=text, ids=outside)
    if audit.not_reached:
        text = (
            f"The audit ran out of time before fault {_listed(audit.not_reached)}. "
            "Its transfers count as allowed, so the indices may be too good."
        )
        yield Finding(code="transfers_not_checked", message=text, ids=audit.not_reached)
    yield from (warning for warning in audit.warnings if warning.code in _ABOUT_RATINGS)


def _listed(ids: Sequence[str]) -> str:
    """Name the first few ids, and count the rest."""
    named = ", ".join(f'"{id_}"' for id_ in ids[:_NAMED_AT_MOST])
    rest = len(ids) - _NAMED_AT_MOST
    return f"{named} and {rest} more" if rest > 0 else named
