# For `promtool test rules`. A series has one value a minute. The load balancer's
# alerts depend on names in the plan, so .ci/deploy tests those.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a stuck revocation fires through gaps and across instances, until it is done
    interval: 1m
    input_series:
      - series: vpki_oldest_pending_revocation_seconds{authority="a/ra", instance="first"}
        values: 0+60x5
      - series: vpki_oldest_pending_revocation_seconds{authority="a/ra", instance="second"}
        values: _x14 840+60x3 _x8 1560 0x5
    promql_expr_test:
      - {expr: &firing 'ALERTS{alertstate="firing"}', eval_time: 15m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples: &stuck
          - {value: 1, labels: 'ALERTS{alertname="RevocationIsStuck", alertstate="firing", severity="critical", authority="a/ra"}'}
      - {expr: *firing, eval_time: 25m, exp_samples: *stuck}
      - {expr: *firing, eval_time: 27m, exp_samples: []}

  - name: revocations that each pass quickly are not stuck
    interval: 1m
    input_series:
      - {series: 'vpki_pending_revocations{authority="a/ra"}', values: 1x30}
      - {series: 'vpki_oldest_pending_revocation_seconds{authority="a/ra"}', values: 60x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}

  - name: an authority is unreachable when most checkers say so
    interval: 1m
    input_series:
      - {series: 'monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url", host="pca", checker_location="a"}', values: 1x5 0x10}
      - {series: 'monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url", host="pca", checker_location="b"}', values: 1x5 0x10}
      - {series: 'monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url", host="ra", checker_location="a"}', values: 0x16}
      - {series: 'monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url", host="ra", checker_location="b"}', values: 1x16}
      - {series: 'monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url", host="ra", checker_location="c"}', values: 1x16}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="AuthorityIsUnreachable", alertstate="firing", severity="critical", host="pca"}'}
