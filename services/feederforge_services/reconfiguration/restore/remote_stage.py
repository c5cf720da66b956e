"""What remote switches can bring back while a crew is on its way.

They cut out a wider zone, and feed what lies outside it. The crew then isolates the fault at its
nearest switches, and the rest follows.
"""

from dataclasses import replace

import numpy as np

from feederforge_services.network import topology
from feederforge_services.network.zones import Places
from feederforge_services.reconfiguration.restore.isolation import Isolator
from feederforge_services.reconfiguration.restore.order import Stage
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.problem import Scope
from feederforge_services.reconfiguration.restore.restorer import Restorer
from feederforge_services.reconfiguration.switchgear import ANY_OPERATIONS
from feederforge_services.solving.run import Run


def remote_stage(restorer: Restorer, outage: Outage, restoration: Restoration) -> Stage | None:
    """Return a first stage by remote switches alone, if that brings anyone back sooner."""
    situation = outage.situation
    moments = restoration.moments
    grid = outage.choices.switchgear.grid
    remote = grid.switches.remote
    goal = restoration.open_switches
    needs_crew = (goal != situation.start)[~remote].any()
    if moments is None or situation.moves_load_first or not (needs_crew and remote.any()):
        return None
    live_at_start = topology.live_places(grid, situation.start)
    if live_at_start & situation.places:  # its source has tripped, and has to be put back by hand
        return None

    switchgear = outage.choices.switchgear.holding(~remote)
    free = [device for device in situation.tripped if not switchgear.locked[device]]
    state = situation.start.copy()
    state[free] = False
    # What the answer leaves dark is not brought back for a while either.
    to_stay_dark = Places(situation.places.buses | restoration.supply.dark, situation.places.edges)
    isolation = Isolator(switchgear.in_state(state)).isolate(to_stay_dark, free)
    choices = replace(
        outage.choices, switchgear=switchgear, isolation=isolation, max_operations=ANY_OPERATIONS
    )
    # It gets a run of its own, since the search may have spent the request's budget.
    run = Run(clock=restorer.run.clock)
    found = restorer.search_of(choices, moments.held_at(restoration.shares), run).find(
        Scope.DARK_AREA
    )
    if run.stop_reason != "finished":
        restorer.run.note_cut_short()

    fed = topology.fed_buses(grid, found.state)
    back = fed & ~live_at_start.buses
    if not found.within_limits or not (
        outage.demand.kw_at(back) or outage.demand.customers_at(back)
    ):
        return None
    at_fed_bus = np.asarray(fed[grid.edges.ends[grid.switches.edge]].any(axis=1))
    stage_goal = found.state.copy()
    stage_goal[~at_fed_bus] = situation.start[~at_fed_bus]  # switching there would gain nothing yet
    return Stage([switch for switch in isolation.switches if at_fed_bus[switch]], stage_goal)
