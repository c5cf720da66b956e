"""Figures as the services' messages and the SDK's reports both write them."""

import math

HIGHEST_SHOWN_PERCENT = 100_000  # only a mistake in a rating gives more


def loading_text(percent: float) -> str:
    """Write a loading without its unit, and short enough to read however large it is."""
    if percent > HIGHEST_SHOWN_PERCENT:
        return f"over {HIGHEST_SHOWN_PERCENT:,}"
    return f"{percent:.1f}"


def curtailment_text(share: float, max_kw: float) -> str:
    """Write a unit's limit. A share is rounded down, so that keeping to it keeps the limit."""
    if not share:
        return "off"
    in_kw = f"{max_kw:,.6g} kW"
    if share >= 1:
        return f"at most {in_kw}"
    in_percent = f"at most {math.floor(round(share * 100, 6))} % of its power"
    return f"{in_percent} ({in_kw})" if max_kw else in_percent


def voltage_text(pu: float, limit_pu: float) -> str:
    """Write a voltage without its unit, with the digits that it takes to tell it from its limit."""
    return f"{pu:.6f}" if round(pu, 4) == round(limit_pu, 4) else f"{pu:.4f}"
