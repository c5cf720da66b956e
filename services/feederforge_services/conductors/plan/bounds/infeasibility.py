"""Plain reasons why no plan keeps its limits.

Each shows that the bound model has no forest within its limits, even with the best conductor on
every line. Any plan within limits would be one, with or without its ties.
"""

import math

import numpy as np

from feederforge_services.conductors.features import ConductorFeature
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites import bounds
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests import model
from feederforge_services.sites.infeasibility import Reason, infeasibility_proofs, reasons
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

BEST_CONDUCTOR = Bound(
    "the limits of the best conductor",
    frozenset(
        {
            SiteFeature.JUNCTIONS,
            SiteFeature.GIVEN_ROUTES,
            SiteFeature.EXISTING_LINES,
            SiteFeature.COST_FACTORS,
            SiteFeature.FORBIDDEN_AREAS,
            SiteFeature.THINNED_ROUTES,
            SiteFeature.SEVERAL_SUBSTATIONS,
            SiteFeature.SUBSTATION_CAPACITY,
            SiteFeature.LINES_AT_A_POINT,
            NetworkFeature.GENERATION,
            ConductorFeature.GROWTH,
            ConductorFeature.COINCIDENCE,
            ConductorFeature.FEED_IN,
            ConductorFeature.CAPACITANCE,
            ConductorFeature.PARALLEL_CIRCUITS,
            ConductorFeature.MAX_TYPES,
            ConductorFeature.TAPER,
            ConductorFeature.CURRENT_DENSITY,
            ConductorFeature.N_MINUS_1,
        }
    ),
)


def prove(problem: PlanningProblem, run: Run) -> list[Reason]:
    """Return the reasons that hold here, and record that there is no plan if there are any."""
    if not run.proofs.allow(BEST_CONDUCTOR):
        return []
    proofs = _loads_out_of_reach(problem) or infeasibility_proofs(
        problem.graph, problem.bound_model
    )
    if proofs:
        run.record_bound(BEST_CONDUCTOR, math.inf)
    return proofs


def _loads_out_of_reach(problem: PlanningProblem) -> list[Reason]:
    """Name the loads that are too large, or too far away, even for a line of their own."""
    bound_model = problem.bound_model
    ids = np.array(problem.graph.ids, object)
    kva = bound_model.demand[:, model.KVA]
    km = bounds.distances(problem.graph, bound_model, bound_model.length, rate=1e-3)
    too_large = reasons(
        "no_conductor",
        "No conductor can carry the load at {ids}: the strongest takes "
        f"{bound_model.feeder_capacity:.5g} kVA. Allow parallel circuits with `rules.max_circuits`, "
        "or add a larger conductor.",
        ids[kva > bound_model.feeder_capacity],
    )
    too_far = reasons(
        "voltage_limit",
        "Even with the strongest conductor and a line of its own, the voltage at {ids} is too low. "
        "Lower `limits.min_voltage_pu`, or allow parallel circuits with `rules.max_circuits`.",
        ids[km * kva > bound_model.max_drop * (1 + model.ROUNDING)],
    )
    return too_large + too_far
