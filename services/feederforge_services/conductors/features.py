"""The rules and options of a request for conductors. A bound lists those for which it holds."""

from enum import StrEnum

from feederforge.v1 import conductors_pb2 as pb


class ConductorFeature(StrEnum):
    """A new rule, cost or load case gets a member here."""

    GROWTH = "load that grows or shrinks"
    COINCIDENCE = "a coincidence factor"
    FEED_IN = "a feed-in case"
    CAPACITANCE = "conductors with capacitance"
    PARALLEL_CIRCUITS = "parallel circuits"
    MAX_TYPES = "a limit on the number of types"
    TAPER = "the taper rule"
    CURRENT_DENSITY = "a limit on the current density"
    N_MINUS_1 = "N-1"


def conductor_features(request: pb.PlanRequest | pb.SizeRequest) -> set[ConductorFeature]:
    """Return the features that a request has."""
    economics = request.economics
    rules = request.rules
    present = {
        ConductorFeature.GROWTH: economics.growth_per_year != 0,
        ConductorFeature.COINCIDENCE: economics.HasField("coincidence"),
        ConductorFeature.FEED_IN: economics.HasField("feed_in_load_factor"),
        ConductorFeature.CAPACITANCE: any(conductor.c_nf_per_km for conductor in request.catalogue),
        ConductorFeature.PARALLEL_CIRCUITS: rules.max_circuits > 1,
        ConductorFeature.MAX_TYPES: rules.HasField("max_types"),
        ConductorFeature.TAPER: rules.taper,
        ConductorFeature.CURRENT_DENSITY: rules.HasField("current_density_a_per_mm2"),
        ConductorFeature.N_MINUS_1: isinstance(request, pb.PlanRequest) and request.n_minus_1,
    }
    return {feature for feature in ConductorFeature if present[feature]}
