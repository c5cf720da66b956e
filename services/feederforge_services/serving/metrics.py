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
ACTIVE_SOLVES = Gauge("feederforge_active_solves", "Solves that are running.", ["service"])
SOLVES = Counter("feederforge_solves_total", "Solves that gave a result.", ["method", "status"])
GAP = Histogram(
    "feederforge_solve_gap_ratio",
    "How far finished solves were from their bound.",
    ["method"],
    buckets=(1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1),
)
QUEUED_BATCHES = Gauge(
    "feederforge_queued_batches", "Batches that are being evaluated, or wait for it."
)
CACHE_BYTES = Gauge("feederforge_network_cache_bytes", "The estimated size of the cache.", ["kind"])
REPLICA_LOSSES = Counter(
    "feederforge_evaluator_retries_total", "Calls sent again after losing a replica."
)
FALSE_BOUNDS = Counter(
    "feederforge_false_bounds_total", "Bounds dropped for being above a checked answer.", ["method"]
)
