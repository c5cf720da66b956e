"""The networks that a proof about the calendar alone may leave out of account."""

from feederforge_services.network.features import NetworkFeature

# With any of these, a network only adds to a schedule's cost, and only rules schedules out.
NETWORKS_THAT_ONLY_ADD_COST = frozenset(
    {
        NetworkFeature.GENERATION,
        NetworkFeature.STORAGE,
        NetworkFeature.SHUNTS,
        NetworkFeature.CHARGING,
        NetworkFeature.TRANSFORMERS,
        NetworkFeature.IMPEDANCES,
        NetworkFeature.COUPLERS,
        NetworkFeature.ONE_ENDED_SWITCHES,
        NetworkFeature.RATED_SWITCHES,
        NetworkFeature.SEVERAL_SOURCES,
        NetworkFeature.CLOSED_LOOPS,
        NetworkFeature.NEGATIVE_RESISTANCE,
        NetworkFeature.NEGATIVE_REACTANCE,
        NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
        NetworkFeature.SNAPSHOTS,
        NetworkFeature.TAP_CONTROL,
        NetworkFeature.REFERENCE_ONLY,
    }
)
