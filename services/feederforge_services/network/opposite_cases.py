"""The two extremes of a network that generates or stores, of which its stored state is neither."""

from collections.abc import Mapping, Sequence

from feederforge.transport.feed_in import LOW_LOAD_SHARE, extreme_cases
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Finding, Network, Profiles, Snapshot
from feederforge_services.base.errors import counted
from feederforge_services.network.limits import described

ONE_MOMENT = "one_moment"
PEAK_ALONE = "peak load alone"
FULL_FEED_IN = "low load with full feed-in"


def opposite_cases(network: Network, load_factor: float = 1.0) -> Profiles:
    """Return the stored load without feed-in, and a low load with all of it."""
    low = LOW_LOAD_SHARE * load_factor
    cases = [
        Snapshot(id=PEAK_ALONE, hours=1, load_factor=load_factor, generation_factor=0),
        Snapshot(id=FULL_FEED_IN, hours=1, load_factor=low, generation_factor=1),
    ]
    return extreme_cases(network, cases)


def one_moment_note(broken: Mapping[str, Sequence[Violation] | None]) -> Finding:
    """Say what the opposite cases break. One that has no solution has None.

    The note's ids are the elements outside their limits, and the cases without a solution.
    """
    sentences = ["The stored load, generation and storage are one moment."]
    conditions = {
        PEAK_ALONE: "With the peak load alone",
        FULL_FEED_IN: f"With {LOW_LOAD_SHARE * 100:g} % of the load and full feed-in",
    }
    for case, violations in broken.items():
        if violations is None:
            outcome = "the power flow has no solution"
        elif not violations:
            outcome = "every limit holds"
        else:
            outcome = described(violations[0])
            if len(violations) > 1:
                outcome += f", and {counted(len(violations), 'limit')} are broken in all"
        sentences.append(f"{conditions[case]}, {outcome}.")
    sentences.append("With `profiles`, every moment counts.")
    ids = [violation.id for violations in broken.values() for violation in violations or ()]
    ids += [case for case, violations in broken.items() if violations is None]
    return Finding(code=ONE_MOMENT, message=" ".join(sentences), ids=dict.fromkeys(ids))
