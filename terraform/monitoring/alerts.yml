# Prometheus loads this file, and Terraform makes a policy of each rule.
# Every "for" is in minutes.
groups:
  - name: vpki
    rules:
      - alert: RequestsFail
        expr: >-
          sum by (authority) (rate(vpki_requests_total{outcome=~"unavailable|overloaded"}[5m]))
          / sum by (authority) (rate(vpki_requests_total{route=~"/v1/.*"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5 % of requests fail or are shed. Run `vpki smoke`, and check Spanner and max_instances.
      - alert: IssuanceIsSlow
        expr: >-
          histogram_quantile(0.99, sum by (authority, le) (rate(vpki_request_seconds_bucket{route=~"/v1/tickets|/v1/pseudonyms"}[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One request in a hundred takes over a second. The dashboard shows in which stage.
      - alert: RedisIsDown
        expr: max by (authority) (vpki_redis_down) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An authority cannot reach Redis, or Redis is full. Spanner alone stops Sybils, and rates are limited for each instance.
      - alert: UnderAttack
        expr: max by (authority) (vpki_puzzle_on) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: So many requests are refused that callers must solve puzzles.
      - alert: ManySybilAttempts
        expr: sum by (authority) (rate(vpki_sybil_refusals_total[10m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Vehicles keep asking for periods that they have. See `vpki ra flagged`.
      # The age is in the metric, since a "for" would start again at each gap in it.
      - alert: RevocationIsStuck
        expr: max by (authority) (last_over_time(vpki_oldest_pending_revocation_seconds[10m])) > 900
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: An authority has not acknowledged a revocation that is over 15 minutes old. `vpki ra jobs` names it.
      - alert: KeyExpiresSoon
        expr: min by (authority) (vpki_key_expiry_days) < 60
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: An authority's key ends within 60 days. Run `vpki ca rotate`.
      - alert: DirectoryExpiresSoon
        expr: min(vpki_directory_expiry_days) < 60
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: The directory ends within 60 days, and all refills with it. Run `vpki ca publish`.

  # What no instance can report. Only Cloud Monitoring has these metrics.
  - name: google
    rules:
      # Each backend service is judged apart, so that cache hits hide no failure.
      - alert: FrontendFails
        expr: >-
          sum by (url_map_name, backend_target_name) (rate(loadbalancing_googleapis_com:https_request_count{monitored_resource="https_lb_rule", url_map_name=~"vpki-.*", response_code_class="500"}[5m]))
          / sum by (url_map_name, backend_target_name) (rate(loadbalancing_googleapis_com:https_request_count{monitored_resource="https_lb_rule", url_map_name=~"vpki-.*"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5 % of a load balancer's answers are 5xx. If the service's log says "cannot start", it names the cause; otherwise run `vpki smoke`.
      # Three parties answer 429. Cloud Armor's reach no backend, and so are not in the
      # first count. The functions' own are taken off: Cloud Run counts only what has
      # reached an instance. A backend has the name of its service, and the one behind the
      # CDN adds a suffix. The two counts are joined by "or" and summed, so that the second
      # may be absent.
      - alert: OutOfInstances
        expr: >-
          sum by (service_name) (
          label_replace(sum by (backend_target_name) (rate(loadbalancing_googleapis_com:https_backend_request_count{monitored_resource="https_lb_rule", backend_target_name=~"vpki-.*", response_code="429"}[5m])),
          "service_name", "$1", "backend_target_name", "(.*?)(-behind-cdn)?")
          or -1 * sum by (service_name) (rate(run_googleapis_com:request_count{monitored_resource="cloud_run_revision", service_name=~"vpki-.*", response_code="429"}[5m])))
          / sum by (service_name) (
          label_replace(sum by (backend_target_name) (rate(loadbalancing_googleapis_com:https_backend_request_count{monitored_resource="https_lb_rule", backend_target_name=~"vpki-.*"}[5m])),
          "service_name", "$1", "backend_target_name", "(.*?)(-behind-cdn)?")) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Cloud Run turns over 5 % of requests away with 429 before any instance sees them. Raise max_instances, and check the project's quota.
      - alert: AuthorityIsUnreachable
        expr: avg by (host) (avg_over_time(monitoring_googleapis_com:uptime_check_check_passed{monitored_resource="uptime_url"}[5m])) < 0.5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Most checks of /v1/health fail. Run `vpki smoke`, and check DNS, the certificate, the service's log and Spanner.
