# promtool test rules deploy/prometheus/alerts_test.yaml
rule_files:
  - ../chart/alerts.yaml
evaluation_interval: 1m
tests:
  - name: a healthy suite raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="feederforge"}', values: 1x60}
      - {series: 'feederforge_rpcs_total{code="OK"}', values: 0+600x60}
      - {series: 'feederforge_rpcs_total{code="INTERNAL"}', values: 0+1x60}
      - {series: 'feederforge_rpcs_total{code="RESOURCE_EXHAUSTED"}', values: 0+1x60}
      - {series: 'feederforge_rpcs_total{code="UNAUTHENTICATED"}', values: 0+1x60}
      - {series: 'feederforge_queued_batches{component="evaluator"}', values: 3x60}
      - {series: feederforge_evaluator_retries_total, values: 0+1x60}
      - {series: feederforge_false_bounds_total, values: 0x60}
      - {series: 'feederforge_candidates_total{status="solved"}', values: 0+1000x60}
      - {series: 'feederforge_candidates_total{status="not_converged"}', values: 0+100x60}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 60m, exp_samples: []}
  - name: each kind of trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="feederforge"}', values: 0x60}
      - {series: 'feederforge_rpcs_total{code="OK"}', values: 0+600x60}
      - {series: 'feederforge_rpcs_total{code="INTERNAL"}', values: 0+60x60}
      - {series: 'feederforge_rpcs_total{code="RESOURCE_EXHAUSTED"}', values: 0+10x60}
      - {series: 'feederforge_rpcs_total{code="UNAUTHENTICATED"}', values: 0+10x60}
      - {series: 'feederforge_queued_batches{component="evaluator"}', values: 20x60}
      - {series: feederforge_evaluator_retries_total, values: 0+5x60}
      - {series: feederforge_false_bounds_total, values: 0x30 1x30}
      - {series: 'feederforge_candidates_total{status="solved"}', values: 0+100x60}
      - {series: 'feederforge_candidates_total{status="not_converged"}', values: 0+1000x60}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="FeederforgeDown"}', value: 1}
          - {labels: '{alertname="FeederforgeErrors"}', value: 1}
          - {labels: '{alertname="FeederforgeBusy"}', value: 1}
          - {labels: '{alertname="FeederforgeEvaluatorBacklog"}', value: 1}
          - {labels: '{alertname="FeederforgeReplicasLost"}', value: 1}
          - {labels: '{alertname="FeederforgeNotConverging"}', value: 1}
          - {labels: '{alertname="FeederforgeStrangers"}', value: 1}
          - {labels: '{alertname="FeederforgeFalseBound"}', value: 1}
