"""Small steps on vectors that both vector solvers take, and complex numbers made of two vectors."""

from typing import NamedTuple

from feederforge_services.base.arrays import Floats
from feederforge_services.base.compiling import inlined
from feederforge_services.evaluator.engines.balanced.vector import (
    WIDTH,
    Vector,
    any_less,
    lane_of,
    load,
    splat,
    sqrt,
    store,
    where_less,
)
from feederforge_services.network.limits import SLACK_PU

PAIR = 2 * WIDTH  # the doubles of a Phasors in memory: the real parts, then the imaginary ones


class Phasors(NamedTuple):
    """A complex number in each lane."""

    real: Vector
    imag: Vector


@inlined
def larger(a: Vector, b: Vector) -> Vector:
    return where_less(a, b, b, a)


@inlined
def smaller(a: Vector, b: Vector) -> Vector:
    return where_less(a, b, a, b)


@inlined
def beyond_slack(excess: Vector) -> Vector:
    return where_less(splat(SLACK_PU), excess, excess, splat(0.0))


@inlined
def add_loading(
    most_loaded: Vector,
    violation: Vector,
    near_current: Vector,
    far_current: Vector,
    ratings: tuple[Vector, Vector, Vector, Vector],
) -> tuple[Vector, Vector]:
    """Return the highest loading and the violation, with one more branch or rated switch.

    The currents and the highest loading are squared. `ratings` are four columns of its arc.
    """
    near_factor, far_factor, max_loading, _ = ratings
    squared_loading = larger(near_current * near_factor, far_current * far_factor)
    if any_less(max_loading * max_loading, squared_loading):
        violation = violation + beyond_slack((sqrt(squared_loading) - max_loading) * splat(0.01))
    return larger(most_loaded, squared_loading), violation


@inlined
def stop_settled_lanes(
    running: Vector, converged: Vector, change: Vector, tolerance: Vector
) -> tuple[Vector, Vector]:
    """Return the marks of the lanes that go on after a pass, and of all that have converged."""
    zero = splat(0.0)
    converged = converged + where_less(change, tolerance, running, zero)
    return where_less(tolerance, change, running, zero), converged


@inlined
def same_phasors(real: float, imag: float) -> Phasors:
    """Put one complex number into every lane."""
    return Phasors(splat(real), splat(imag))


@inlined
def load_phasors(table: Floats, offset: int) -> Phasors:
    return Phasors(load(table, offset), load(table, offset + WIDTH))


@inlined
def store_phasors(table: Floats, offset: int, value: Phasors) -> None:
    store(table, offset, value.real)
    store(table, offset + WIDTH, value.imag)


@inlined
def add_phasors(table: Floats, offset: int, value: Phasors) -> None:
    """Add to what a table holds."""
    store_phasors(table, offset, plus(load_phasors(table, offset), value))


@inlined
def phasor_of(value: Phasors, lane: int) -> complex:
    return complex(lane_of(value.real, lane), lane_of(value.imag, lane))


@inlined
def plus(a: Phasors, b: Phasors) -> Phasors:
    return Phasors(a.real + b.real, a.imag + b.imag)


@inlined
def minus(a: Phasors, b: Phasors) -> Phasors:
    return Phasors(a.real - b.real, a.imag - b.imag)


@inlined
def times(a: Phasors, b: Phasors) -> Phasors:
    return Phasors(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inlined
def conjugate_times(a: Phasors, b: Phasors) -> Phasors:
    """Return the conjugate of a, times b."""
    return Phasors(a.real * b.real + a.imag * b.imag, a.real * b.imag - a.imag * b.real)


@inlined
def scaled(value: Phasors, factor: Vector) -> Phasors:
    return Phasors(value.real * factor, value.imag * factor)


@inlined
def squared(value: Phasors) -> Vector:
    """Return the squared magnitude."""
    return value.real * value.real + value.imag * value.imag


@inlined
def where_marked(marks: Vector, yes: Phasors, no: Phasors) -> Phasors:
    """Return `yes` in the lanes whose mark is positive."""
    zero = splat(0.0)
    return Phasors(
        where_less(zero, marks, yes.real, no.real), where_less(zero, marks, yes.imag, no.imag)
    )
