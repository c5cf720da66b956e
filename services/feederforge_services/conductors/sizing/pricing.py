"""A quick choice in a fixed-current model, by a rising price on the limits that it breaks.

Its work is linear in the number of lines. If the limits cannot be kept, it breaks them little.
"""

from collections.abc import Callable

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.sizing.choices import Choices, picked
from feederforge_services.conductors.sizing.model import FixedCurrentModel

# What 1 pu of excess costs at each step, in annual costs of a typical line.
PRICES = np.geomspace(0.03, 1e6, 50)
NOT_OFFERED = 1e30  # finite, so that the taper rule's infinite costs still come first


def priced_choice(
    choices: Choices, model: FixedCurrentModel, should_continue: Callable[[], bool]
) -> Ints:
    """Return a cheap choice that keeps the model's limits, or else the least violating one met."""
    overload = model.overload + model.outage_overload
    typical_cost = abs(float(model.cost.mean())) or 1.0
    # Overloads cost more than anything else as long as some option avoids them.
    avoidable = (overload > 0) & (model.carries & choices.offered).any(axis=1, keepdims=True)
    checkpoint()
    table = model.cost + typical_cost * PRICES[-1] * (overload + avoidable)
    table[~choices.offered] = NOT_OFFERED

    least_violation = np.inf
    best_table = table
    for price in PRICES * typical_cost:
        checkpoint()
        chosen = np.where(_of_few_types(choices, table), table, np.inf).argmin(axis=1)
        levels = model.levels(chosen)
        excess = model.excess(levels).sum()
        violation = excess + picked(overload, chosen).sum()
        if violation < least_violation:
            least_violation = violation
            best_table = table
        if not excess or not should_continue():
            break
        table = table + price * model.excess_slopes(levels)
    return _tapered(choices, np.where(_of_few_types(choices, best_table), best_table, np.inf))


def _of_few_types(choices: Choices, table: Floats) -> Flags:
    """Return the options of the types that save most, taken one by one, and that of keeping."""
    if choices.max_types >= choices.type_count:
        return np.ones(len(choices.type_of), bool)
    by_type = np.column_stack(
        [table[:, choices.type_of == type_].min(axis=1) for type_ in range(choices.type_count)]
    )
    bought = [-1]
    least = table[:, choices.keep]
    for _ in range(choices.max_types):
        with_type = np.minimum(by_type, least[:, None])
        bought.append(int(with_type.sum(axis=0).argmin()))
        least = with_type[:, bought[-1]]
    return np.isin(choices.type_of, bought)


def _tapered(choices: Choices, table: Floats) -> Ints:
    """Return each line's cheapest option, raised where a line that it feeds is larger."""
    chosen = table.argmin(axis=1)
    least_area = np.zeros(choices.line_count)
    while (too_large := choices.outgrows_feeding_line(chosen[None])[0]).any():
        checkpoint()
        above = choices.feeding_line[too_large]
        np.maximum.at(least_area, above, choices.area[chosen[too_large]])
        too_small = choices.area < least_area[above, None]
        too_small[:, choices.keep] = False
        chosen[above] = np.where(too_small, np.inf, table[above]).argmin(axis=1)
    return chosen
