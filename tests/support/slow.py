"""Keeps the README's test command short. CI runs the tests that are marked slow too."""

import pytest


def slow_after(quick, values):
    """Return a test's parameters, of which all but the first few are marked slow."""
    values = list(values)
    return values[:quick] + [pytest.param(each, marks=pytest.mark.slow) for each in values[quick:]]
