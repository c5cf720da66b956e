"""A distribution management system's dialogue with feederforge.

It keeps one network, sends each cycle's measurements against it, and gets advice: through two faults,
their repair and the return to normal. Run it with a server's address, or without one to start the
services here.
"""

import copy
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_OPEN, RestoreResult, SwitchingStep

EMERGENCY = ff.Limits(min_voltage_pu=0.88, max_loading_percent=120)
COLD_LOAD = 1.2


def as_measured(
    known: ff.Network, kw: Mapping[str, float], opened: Collection[str] = ()
) -> ff.Network:
    """Return the network with these measured loads, and with these switches seen to open.

    A measured load keeps its power factor. The others keep their last value.
    """
    live = copy.deepcopy(known.message)
    for load in live.loads:
        if load.id in kw:
            if load.p_kw:
                load.q_kvar *= kw[load.id] / load.p_kw
            load.p_kw = kw[load.id]
    for switch in live.switches:
        switch.open |= switch.id in opened
    return ff.Network(live)


def show(steps: Iterable[SwitchingStep]) -> None:
    for step in steps:
        action = "open" if step.action == SWITCH_ACTION_OPEN else "close"
        print(
            f"  {step.number}. {action} {step.name} at {step.station}, towards {step.towards}:",
            f"{step.unserved_kw:.0f} kW dark.",
            *(flag.message for flag in step.flags),
        )


def cut_losses(suite: ff.Suite, live: ff.Network) -> ff.Network:
    """Ask for one transfer that lowers the loss. Return the network once it has been made."""
    advice = suite.reconfigure(live, max_switching=2, timeout=300)
    print(
        f"Recommended: {advice.initial.loss_kw:.1f} kW of loss becomes {advice.best.loss_kw:.1f} kW"
    )
    show(advice.switching)
    return ff.after(live, advice)


def follow(title: str, live: ff.Network, result: RestoreResult) -> ff.Network:
    """Show a restoration. Return the network once it has been made, which carries its faults."""
    print(f"{title}: {result.restored_kw:.0f} kW restored, {result.unserved_kw:.0f} kW dark")
    show(result.switching)
    print("  Held open:", ", ".join(result.standing_faults.held_switches) or "nothing")
    return ff.after(live, result)


def recover(suite: ff.Suite, live: ff.Network, fault: str, breaker: str) -> ff.Network:
    """The protection has opened a breaker, and the fault has been found."""
    live = as_measured(live, {}, opened=[breaker])
    result = suite.restore(
        live,
        [fault],
        tripped=[breaker],
        cold_load=COLD_LOAD,
        emergency_limits=EMERGENCY,
        timeout=300,
    )
    return follow(f"Fault on {fault}", live, result)


def repair(suite: ff.Suite, live: ff.Network, fault: str) -> ff.Network:
    result = suite.restore(live, repaired=[fault], emergency_limits=EMERGENCY, timeout=300)
    return follow(f"{fault} repaired", live, result)


def main(target: str | None = None) -> None:
    with ff.connect(target) if target else ff.local() as suite:
        stored = suite.load_network(Path(ff.__file__).parent / "examples/feeder")
        live = cut_losses(suite, as_measured(stored, {"n5": 610.0, "n8": 240.0, "s4": 420.0}))
        print("Open:", ", ".join(live.open_ids))

        live = recover(suite, live, "M2", breaker="M1")
        live = recover(suite, live, "N3", breaker="N1")
        live = cut_losses(suite, as_measured(live, {"n5": 380.0, "s4": 260.0}))
        live = repair(suite, live, "M2")
        live = repair(suite, live, "N3")
        print("Open:", ", ".join(live.open_ids))


if __name__ == "__main__":
    main(*sys.argv[1:2])
