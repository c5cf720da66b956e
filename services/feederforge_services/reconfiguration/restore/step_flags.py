"""The flags by which a restoration's steps say what must be done beside the switching."""

from collections.abc import Iterable, Sequence

from feederforge.transport.figure_text import curtailment_text
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings, quoted
from feederforge_services.reconfiguration.restore.curtailment import CURTAILMENT
from feederforge_services.reconfiguration.restore.situation import UNEXPLAINED_TRIP, Situation

UNITS_IN_A_FLAG = 3


def flag_order(
    steps: Sequence[pb.SwitchingStep],
    situation: Situation,
    curtailed: Sequence[pb.Curtailment],
    released: Iterable[str],
) -> None:
    """Flag where curtailment begins and ends, and each closing of a device that tripped unexplained."""
    if not steps:
        return
    if first := [unit for unit in curtailed if unit.before_switching]:
        steps[0].flags.append(_curtailment_flag("Before this step, curtail", first))
    if later := [unit for unit in curtailed if not unit.before_switching]:
        steps[-1].flags.append(_curtailment_flag("From here on, curtail", later))
    flag_release(steps, released)

    unexplained = (each for each in situation.warnings if each.code == UNEXPLAINED_TRIP)
    devices = {id_ for warning in unexplained for id_ in warning.ids}
    message = "No fault explains why this is open. Make sure that what lies beyond is healthy."
    for step in steps:
        if step.id in devices and step.action == pb.SWITCH_ACTION_CLOSE:
            step.flags.add(code=UNEXPLAINED_TRIP, message=message)


def flag_release(steps: Sequence[pb.SwitchingStep], units: Iterable[str]) -> None:
    """Flag the last step, after which these units are no longer curtailed."""
    if steps:
        message = "After this step, {ids} may run freely again."
        steps[-1].flags.extend(findings(CURTAILMENT, message, units))


def _curtailment_flag(when: str, units: Sequence[pb.Curtailment]) -> Finding:
    limits = [
        f"{quoted(unit.name or unit.id)} {curtailment_text(unit.share, unit.max_kw)}"
        for unit in units[:UNITS_IN_A_FLAG]
    ]
    if (rest := len(units) - UNITS_IN_A_FLAG) > 0:
        limits.append(f"{rest} more as listed")
    message = f"{when}: {', '.join(limits)}."
    return Finding(code=CURTAILMENT, message=message, ids=[unit.id for unit in units])
