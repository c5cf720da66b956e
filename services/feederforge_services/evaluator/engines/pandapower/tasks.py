"""What a worker process does with pandapower.

An exception counts as the user's only where pandapower refuses data on purpose, or fails while it
reads a file of the user's or works out short circuits in it. Any other is a fault of ours.
"""

import copy
import pickle
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pandapower
from pandapower.shortcircuit import calc_sc

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.evaluator.engines.pandapower.frames import (
    CellChange,
    Outcome,
    Refusal,
    Solution,
)
from feederforge_services.evaluator.engines.pandapower.nets import changed, empty_net, net_of
from feederforge_services.evaluator.engines.pandapower.tap_control import Regulator, settle
from feederforge_services.evaluator.figures import COLLAPSED_PU

KEPT_NETS = 2
RESULT_TABLES = ("bus", "line", "trafo", "trafo3w", "impedance", "dcline")
SINGULAR_MATRIX = "failed to factorize"  # in SuperLU's error, on a flow that has diverged
LONGEST_REASON = 300
MOST_FAULT_VOLTAGES = 4_000_000  # calc_sc holds one for each bus and each faulted bus
# Tried in turn. A start from the DC power flow copes with phase shifts, but not with X = 0.
ATTEMPTS: list[dict[str, Any]] = [
    {"init": "dc"},
    {"init": "flat"},
    {"init": "dc", "tolerance_mva": 1e-6},
]
# The fast decoupled method, without the options that only Newton-Raphson has.
DECOUPLED_START: dict[str, Any] = {
    "algorithm": "fdbx",
    "init": "dc",
    "max_iteration": 200,
    "tolerance_mva": 1e-4,
    "distributed_slack": False,
    "enforce_q_lims": False,
    "tdpf": False,
    "voltage_depend_loads": False,
}
# What pandapower raises over a missing column, an empty cell or a value of the wrong kind.
DATA_ERRORS = (LookupError, ValueError, TypeError, AttributeError, NotImplementedError)


def warm_up() -> None:
    empty_net()


def solve(
    packed_frames: bytes,
    is_users_file: bool,
    runs: list[list[CellChange]],
    tries_harder: bool = False,
    regulators: Sequence[Sequence[Regulator]] = (),
) -> list[Outcome]:
    """Run the power flow with each set of changes, and settle that run's taps, if it has any."""
    net, options = _kept_net(packed_frames)

    def run_with(tap_changes: list[CellChange]) -> Outcome:
        with changed(net, tap_changes):
            outcome = _run(net, options, ATTEMPTS)
            if outcome is None and tries_harder:
                return _run_from_decoupled_start(net, options)
            return outcome

    outcomes = []
    try:
        for changes, taps in zip_longest(runs, regulators):
            with changed(net, changes):
                outcomes.append(settle(taps, run_with) if taps else run_with([]))
    except Exception as error:
        _kept_net.cache_clear()  # pandapower may have left elements of its own in the net
        if isinstance(error, DATA_ERRORS) and is_users_file:
            _refuse_if_unsolvable_as_stored(packed_frames)
        raise
    return outcomes


def short_circuit(
    packed_frames: bytes, runs: list[tuple[list[CellChange], Ints]]
) -> list[Floats] | Refusal:
    """Return the current in kA of a fault at each bus of each run. It is 0 for a bus of -1."""
    currents = []
    try:
        net = _kept_short_circuit_net(packed_frames)
        for changes, buses in runs:
            with changed(net, changes):
                currents.append(_fault_currents_ka(net, buses))
    except Exception as error:  # calc_sc checks little, and fails on bad data in any way
        _kept_short_circuit_net.cache_clear()
        return Refusal(_reason(error))
    return currents


def to_json(packed_frames: bytes, changes: list[CellChange]) -> str:
    """Return a network as pandapower writes it."""
    net = net_of(pickle.loads(packed_frames))
    pandapower.add_basic_std_types(net)
    with changed(net, changes):
        return str(pandapower.to_json(net))


def line_types() -> dict[str, dict[str, Any]]:
    """Return the cells of each standard line type."""
    return dict(pandapower.create_empty_network().std_types["line"])


@lru_cache(KEPT_NETS)
def _kept_net(packed_frames: bytes) -> tuple[Any, dict[str, Any]]:
    """Return a net and its options for runpp."""
    frames = pickle.loads(packed_frames)
    net = net_of(frames)
    if frames.options.get("voltage_depend_loads", True):
        _refuse_excess_shares(net.load, frames["load"].index)
    return net, frames.options


@lru_cache(1)
def _kept_short_circuit_net(packed_frames: bytes) -> Any:
    return net_of(pickle.loads(packed_frames))


def _fault_currents_ka(net: Any, buses: Ints) -> Floats:
    by_bus = np.zeros(len(net.bus) + 1)  # the last is for -1
    faulted = np.unique(buses[buses >= 0])
    at_once = max(MOST_FAULT_VOLTAGES // len(net.bus), 1)
    for start in range(0, len(faulted), at_once):
        group = faulted[start : start + at_once]
        calc_sc(net, bus=group, fault="3ph", case="max", inverse_y=False)
        by_bus[group] = net.res_bus_sc.ikss_ka.loc[group]
    if not np.isfinite(by_bus).all():
        raise ValueError("a current is not a number")
    return by_bus[buses]


def _refuse_excess_shares(loads: Any, index: Sequence[Any]) -> None:
    for power in "pq":
        shares = loads[f"const_z_{power}_percent"] + loads[f"const_i_{power}_percent"]
        if (shares > 100).any():
            rows = loads.index[shares > 100]
            names = listed([str(loads.name[row] or f"load:{index[row]}") for row in rows])
            raise InputError(
                f"pandapower cannot solve load {names}: its const_z_{power}_percent and "
                f"const_i_{power}_percent add up to more than 100."
            )


def _run(net: Any, options: dict[str, Any], attempts: list[dict[str, Any]]) -> Outcome:
    for attempt in attempts:
        try:
            # Compiling pandapower's own numba code takes longer than it saves on a few runs.
            pandapower.runpp(net, numba=False, max_iteration=30, **attempt, **options)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            continue
        except UserWarning as refusal:  # which is how it refuses data
            return Refusal(_reason(refusal))
        except (NotImplementedError, ValueError) as error:
            if not (options.get("distributed_slack") and "Distributed slack" in str(error)):
                raise
            # It cannot share the slack among separate parts, or without weights, so each source
            # balances its own. The file's reader warns of both.
            return _run(net, options | {"distributed_slack": False}, attempts)
        except RuntimeError as error:
            if SINGULAR_MATRIX not in str(error):
                raise
            continue
        if _is_operating_point(net):
            return _result_tables(net)
    return None


def _run_from_decoupled_start(net: Any, options: dict[str, Any]) -> Outcome:
    """Start Newton-Raphson from the fast decoupled method, which converges from further away."""
    net = copy.deepcopy(net)  # a run that fails may leave elements of its own in it
    try:
        pandapower.runpp(net, numba=False, **(options | DECOUPLED_START))
    except (pandapower.LoadflowNotConverged, ArithmeticError, RuntimeError, ValueError):
        return None  # it diverges, meets a singular matrix, or lacks a model for some element
    return _run(net, options, [{"init": "results"}])


def _is_operating_point(net: Any) -> bool:
    """Return whether a converged flow is one in which the network can run."""
    return not (net.res_bus.vm_pu < COLLAPSED_PU).any()


def _refuse_if_unsolvable_as_stored(packed_frames: bytes) -> None:
    """Raise an InputError if pandapower fails on the user's file without any change of ours."""
    frames = pickle.loads(packed_frames)
    net = net_of(frames)
    try:
        pandapower.runpp(net, numba=False, **frames.options)
    except (pandapower.LoadflowNotConverged, FloatingPointError):
        return
    except DATA_ERRORS as error:
        raise InputError(
            f"pandapower cannot run the imported file: {_reason(error)}. Check it in pandapower."
        ) from None


def _result_tables(net: Any) -> Solution:
    return {
        table: {
            name: cells.to_numpy(float, copy=True) for name, cells in net[f"res_{table}"].items()
        }
        for table in RESULT_TABLES
    }


def _reason(error: Exception) -> str:
    return quoted(" ".join(str(error).split()), LONGEST_REASON)
