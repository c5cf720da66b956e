"""Figures as the services' messages and the SDK's reports both write them."""

HIGHEST_SHOWN_PERCENT = 100_000  # only a mistake in a rating gives more


def loading_text(percent: float) -> str:
    """Write a loading without its unit, and short enough to read however large it is."""
    if percent > HIGHEST_SHOWN_PERCENT:
        return f"over {HIGHEST_SHOWN_PERCENT:,}"
    return f"{percent:.1f}"
