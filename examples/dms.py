"""A distribution management system's dialogue with feederforge.

It keeps one network, sends each cycle's measurements against it, and gets advice. Run it with a
server's address, or without one to start the services here.
"""

import copy
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_OPEN, SwitchingStep

EMERGENCY = ff.Limits(min_voltage_pu=0.88, max_loading_percent=120)


def as_measured(
    stored: ff.Network, kw: Mapping[str, float], open_switches: Collection[str]
) -> ff.Network:
    """Return the network with these measured loads and switch states.

    A measured load keeps its power factor. The others keep their stored value.
    """
    live = copy.deepcopy(stored.message)
    for load in live.loads:
        if load.id in kw:
            if load.p_kw:
                load.q_kvar *= kw[load.id] / load.p_kw
            load.p_kw = kw[load.id]
    for switch in live.switches:
        switch.open = switch.id in open_switches
    return ff.Network(live)


def show(steps: Iterable[SwitchingStep]) -> None:
    for step in steps:
        action = "open" if step.action == SWITCH_ACTION_OPEN else "close"
        print(f"  {action} {step.id}", *(flag.message for flag in step.flags))


def main(target: str | None = None) -> None:
    with ff.connect(target) if target else ff.local() as suite:
        stored = suite.load_network(Path(ff.__file__).parent / "examples/feeder")
        measured = {"n5": 610.0, "n8": 240.0, "s4": 420.0}

        live = as_measured(stored, measured, ["T1", "T2", "T3", "T4"])
        advice = suite.reconfigure(live, max_switching=2, timeout=300)
        before, after = advice.initial, advice.best
        print(f"Recommended: {before.loss_kw:.1f} kW of loss becomes {after.loss_kw:.1f} kW")
        show(advice.switching)

        # The operator has followed the advice. Then the protection reports a fault on M2.
        live = as_measured(stored, measured, advice.best.open)
        recovery = suite.restore(live, ["M2"], emergency_limits=EMERGENCY, timeout=300)
        print(
            f"Fault on M2: {recovery.restored_kw:.0f} kW restored, {recovery.unserved_kw:.0f} kW dark"
        )
        show(recovery.switching)


if __name__ == "__main__":
    main(*sys.argv[1:2])
