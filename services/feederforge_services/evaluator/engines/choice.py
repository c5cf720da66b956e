"""Chooses the engine for a session."""

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.evaluator.engines.engine import Engine
from feederforge_services.evaluator.engines.table import ENGINES, REFERENCE

LEAVE_THE_CHOICE = "Leave out `engine`, or set it to pandapower."


def choose_engine(network: Network, asked_for: int) -> tuple[Engine, list[Finding]]:
    """Return the engine asked for, or else the first that can model the network, and warnings."""
    passed_over = ""  # why the last engine was
    left_out: list[str] = []
    for engine in ENGINES:
        if asked_for and engine.number != asked_for:
            continue
        unmodelled = engine.cannot_model(network)
        if not unmodelled:
            if engine is not REFERENCE:
                return engine, []
            message = f"{passed_over}, so {engine.name} solves every candidate, far more slowly."
            return engine, findings("reference_engine", message, left_out)
        left_out = unmodelled
        passed_over = f"{engine.name[0].upper()}{engine.name[1:]} cannot model {{ids}}"
    refusal = passed_over.replace("{ids}", listed(left_out))
    raise InputError(f"{refusal}. {LEAVE_THE_CHOICE}" if asked_for else f"{refusal}.")


def fallback_for(engine: Engine, network: Network, asked_for: int) -> Engine | None:
    """Return the engine for what this one cannot solve, if the caller left the choice open."""
    if asked_for or engine is REFERENCE or REFERENCE.cannot_model(network):
        return None
    return REFERENCE
