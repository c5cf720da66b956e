"""What keeps lines from their cheapest conductor."""

from collections.abc import Callable, Sequence

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import findings
from feederforge_services.conductors.sizing.choices import Choices, picked
from feederforge_services.conductors.sizing.model import FixedCurrentModel

MESSAGES = {
    "current_density": "The current density rules out the cheapest conductor for {ids}.",
    "loading": "The cheapest conductor for {ids} would be overloaded.",
    "outage": "The cheapest conductor for {ids} would be overloaded during an outage.",
    "voltage": "The cheapest conductor for {ids} would break a voltage limit.",
    "taper": "With the cheapest conductor for {ids}, sizes would grow away from the source.",
    "max_types": "The cheapest conductor for {ids} would be one type too many.",
    "switch": "With the cheapest conductor for {ids}, a switch would be overloaded.",
}


def binding_limits(
    choices: Choices,
    model: FixedCurrentModel,
    chosen: Ints,
    ids: Sequence[str],
    overloads_switch: Callable[[Ints, Ints, Ints], Flags],
) -> list[Finding]:
    """Name, for each line that has a cheaper option, the first limit that stops it from taking it.

    `overloads_switch` is `SizingEvaluator.overloads_switch`, since the model knows no switches.
    """
    cost = model.cost.copy()
    cost[~choices.offered[:, choices.keep], choices.keep] = np.inf
    cheapest = cost.argmin(axis=1)
    stopped = {
        "current_density": ~picked(choices.offered, cheapest),
        "loading": picked(model.overload, cheapest) > 0,
        "outage": picked(model.outage_overload, cheapest) > 0,
        "taper": _breaks_taper_alone(choices, chosen, cheapest),
        "max_types": _adds_a_type_too_many(choices, chosen, cheapest),
        "voltage": model.breaks_voltage_alone(cheapest),
    }
    unexplained = picked(cost, cheapest) < picked(cost, chosen) * (1 - 1e-9)
    lines_of = {}
    for code, stops in stopped.items():
        lines_of[code] = np.flatnonzero(unexplained & stops).tolist()
        unexplained &= ~stops
    rest = np.flatnonzero(unexplained)
    lines_of["switch"] = rest[overloads_switch(chosen, rest, cheapest[rest])].tolist()
    return [
        finding
        for code, message in MESSAGES.items()
        for finding in findings(code, message, (ids[line] for line in lines_of[code]))
    ]


def _breaks_taper_alone(choices: Choices, chosen: Ints, options: Ints) -> Flags:
    """Return whether each line would break the taper rule if it alone took its other option."""
    below = np.flatnonzero(choices.feeding_line >= 0)
    above = choices.feeding_line[below]
    area = choices.area[chosen]  # 0 for a kept line
    least = np.zeros(len(chosen))
    np.maximum.at(least, above, area[below])
    most = np.full(len(chosen), np.inf)
    most[below] = np.where(chosen[above] == choices.keep, np.inf, area[above])
    fits = (least <= choices.area[options]) & (choices.area[options] <= most)
    return (options != choices.keep) & ~fits


def _adds_a_type_too_many(choices: Choices, chosen: Ints, options: Ints) -> Flags:
    """Return whether too many types would be bought if each line alone took its other option."""
    old_type = choices.type_of[chosen]
    new_type = choices.type_of[options]
    lines_of_type = np.bincount(old_type[old_type >= 0], minlength=choices.type_count)
    adds = (new_type >= 0) & (lines_of_type[new_type] == 0)
    drops = (old_type >= 0) & (old_type != new_type) & (lines_of_type[old_type] == 1)
    return np.count_nonzero(lines_of_type) + adds.astype(int) - drops > choices.max_types
