"""Prometheus metrics. No label holds a user's text."""

from prometheus_client import Counter, Gauge, Histogram

RPCS = Counter("feederforge_rpcs_total", "Finished calls.", ["method", "code"])
RPC_SECONDS = Histogram(
    "feederforge_rpc_duration_seconds",
    "How long calls took.",
    ["method"],
    buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300),
)
CANDIDATES = Counter("feederforge_candidates_total", "Candidates evaluated.", ["status"])
BATCH_SIZE = Histogram(
    "feederforge_batch_candidates",
    "Candidates in a batch.",
    buckets=(1, 10, 100, 1_000, 10_000, 100_000),
)
NETWORK_CACHE = Counter(
    "feederforge_network_cache_lookups_total", "Networks looked up.", ["result"]
)
ACTIVE_SOLVES = Gauge("feederforge_active_solves", "Solves that are running.")
