"""A transformer's taps and phase shift, as the cells of pandapower's two tap changers."""

import cmath
import math
from typing import Any

from feederforge.v1.network_pb2 import TapChanger, Transformer
from feederforge_services.network.taps import stored_factor

SAME_RATIO = 1e-12


def tap_cells(unit: Transformer) -> dict[str, Any]:
    """Give it its own tap changer, and one of a single step for each side that is off beyond that."""
    factors = {"hv": unit.hv_tap_pu or 1.0, "lv": unit.lv_tap_pu or 1.0}
    shift_degree = unit.shift_degree
    changers = []
    changer = unit.tap_changer
    if changer.step_percent and stored_factor(changer).real > 0:
        side = "lv" if changer.on_lv_side else "hv"
        factors[side] /= abs(stored_factor(changer))
        turned_degree = math.degrees(cmath.phase(stored_factor(changer)))
        shift_degree += turned_degree if changer.on_lv_side else -turned_degree
        has_no_room = not any(map(_is_neutral, factors.values()))
        changers.append(_own_changer(changer, side, factors.pop(side) if has_no_room else 1.0))
    changers += [
        _one_step(side, factor) for side, factor in factors.items() if not _is_neutral(factor)
    ]

    cells: dict[str, Any] = {"shift_degree": shift_degree}
    for prefix, described in zip(("tap", "tap2"), changers, strict=False):
        cells |= {f"{prefix}_{name}": value for name, value in described.items()}
    return cells


def _is_neutral(factor: float) -> bool:
    return abs(factor - 1) < SAME_RATIO


def _own_changer(changer: TapChanger, side: str, fixed_factor: float) -> dict[str, Any]:
    """Describe a tap changer. A fixed factor on its winding stretches its steps, and shifts them."""
    step_percent = changer.step_percent * fixed_factor
    return {
        "changer_type": None if changer.ignored else "Ratio",
        "side": side,
        "neutral": changer.neutral_position - (fixed_factor - 1) * 100 / step_percent,
        "min": changer.min_position,
        "max": changer.max_position,
        "pos": changer.position,
        "step_percent": step_percent,
        "step_degree": changer.step_degree,
    }


def _one_step(side: str, factor: float) -> dict[str, Any]:
    """Describe a fixed factor. Its range is that one position, so no control takes it up."""
    position = math.copysign(1, factor - 1)
    return {
        "changer_type": "Ratio",
        "side": side,
        "neutral": 0.0,
        "min": position,
        "max": position,
        "pos": position,
        "step_percent": abs(factor - 1) * 100,
        "step_degree": 0.0,
    }
