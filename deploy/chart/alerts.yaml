groups:
  - name: feederforge
    rules:
      - alert: FeederforgeDown
        expr: up{job=~".*feederforge.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: A replica does not answer its scrapes.}
      - alert: FeederforgeErrors
        expr: >
          sum(rate(feederforge_rpcs_total{code=~"INTERNAL|UNAVAILABLE"}[10m]))
          / sum(rate(feederforge_rpcs_total[10m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations: {summary: More than 2 % of calls fail on the server's side.}
      - alert: FeederforgeBusy
        expr: sum(rate(feederforge_rpcs_total{code="RESOURCE_EXHAUSTED"}[10m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Solves are being refused for lack of room.}
      - alert: FeederforgeEvaluatorBacklog
        expr: avg(avg_over_time(feederforge_queued_batches{component="evaluator"}[10m])) > 8
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Batches wait for the evaluator.}
      - alert: FeederforgeReplicasLost
        expr: sum(increase(feederforge_evaluator_retries_total[15m])) > 20
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Solvers keep losing evaluator replicas.}
      - alert: FeederforgeNotConverging
        expr: >
          sum(rate(feederforge_candidates_total{status="not_converged"}[30m]))
          / sum(rate(feederforge_candidates_total[30m])) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations: {summary: Most power flows have no solution.}
      - alert: FeederforgeStrangers
        expr: sum(rate(feederforge_rpcs_total{code="UNAUTHENTICATED"}[10m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Calls keep arriving with a missing or wrong token.}
      - alert: FeederforgeFalseBound
        expr: sum(increase(feederforge_false_bounds_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: A solver proved a bound that its own checked answer refutes.}
