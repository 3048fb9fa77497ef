mock_provider "google" {
  source = "./tests/mock"
}

override_resource {
  target          = module.authority["ltca"].google_kms_crypto_key.this
  override_during = plan
  values          = { id = "key" }
}

override_resource {
  target          = module.authority["pca"].google_kms_crypto_key.this
  override_during = plan
  values          = { id = "key" }
}

override_resource {
  target          = module.authority["ra"].google_kms_crypto_key.this
  override_during = plan
  values          = { id = "key" }
}

override_resource {
  target          = google_monitoring_notification_channel.email
  override_during = plan
  values          = { name = "operators" }
}

variables {
  project      = "my-vpki-project"
  domain       = "north"
  dns_name     = "pki.example.com"
  state_bucket = "my-vpki-state"
  custodians   = ["group:custodians@example.com"]
  alert_email  = "operators@example.com"
}

run "alerts_see_what_no_instance_can_report" {
  command = plan

  assert {
    condition = alltrue([
      for name, metric in {
        FrontendFails          = "loadbalancing_googleapis_com:https_request_count{[^}]*response_code_class=\"500\""
        OutOfInstances         = "loadbalancing_googleapis_com:https_backend_request_count{[^}]*response_code=\"429\""
        AuthorityIsUnreachable = "monitoring_googleapis_com:uptime_check_check_passed"
      } :
      can(regex(metric, google_monitoring_alert_policy.rule[name].conditions[0].condition_prometheus_query_language[0].query)) &&
      google_monitoring_alert_policy.rule[name].severity == "CRITICAL" &&
      google_monitoring_alert_policy.rule[name].notification_channels == tolist(["operators"])
    ])
    error_message = "The load balancer's 5xx and 429, and failed uptime checks, reach the operators."
  }

  assert {
    condition     = google_monitoring_alert_policy.rule["RevocationIsStuck"].conditions[0].condition_prometheus_query_language[0].duration == "0s"
    error_message = "A stuck revocation has no duration that a gap could restart."
  }

  assert {
    condition     = length(google_monitoring_uptime_check_config.health) == 0
    error_message = "Nothing is checked before the ceremony."
  }
}

run "each_serving_authority_has_an_uptime_check" {
  command = plan

  variables {
    authorities = { ltca = {}, pca = {}, pca-2 = {}, ra = {} }
    ceremony = {
      domain    = "north"
      directory = "directory"
      roots     = ["-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"]
      authorities = {
        ltca  = { role = "ltca", url = "https://ltca.pki.example.com", kms_key = "key", sealed_keys = "sealed", evicted = false }
        pca   = { role = "pca", url = "https://pca.pki.example.com", kms_key = "key", sealed_keys = "sealed", evicted = false }
        pca-2 = { role = "pca", url = "https://pca-2.pki.example.com", kms_key = "key", sealed_keys = "sealed", evicted = true }
        ra    = { role = "ra", url = "https://ra.pki.example.com", kms_key = "key", sealed_keys = "sealed", evicted = false }
      }
    }
  }

  assert {
    condition     = [for check in google_monitoring_uptime_check_config.health : check.monitored_resource[0].labels.host] == ["ltca.pki.example.com", "pca.pki.example.com", "ra.pki.example.com"]
    error_message = "The plain frontends are checked, but not an evicted authority's."
  }

  assert {
    condition = alltrue([
      for check in google_monitoring_uptime_check_config.health :
      check.period == "60s" && check.http_check[0].path == "/v1/health" && check.http_check[0].use_ssl && check.http_check[0].validate_ssl &&
      strcontains(check.content_matchers[0].content, "spanner")
    ])
    error_message = "Each minute, a check wants a valid certificate and a store that answers."
  }
}

run "the_probes_are_as_the_functions_assume" {
  command = plan
  module {
    source = "./modules/authority"
  }

  override_resource {
    target          = google_kms_crypto_key.this
    override_during = plan
    values          = { id = "key" }
  }

  variables {
    region              = "us-central1"
    name                = "ra"
    role                = "ra"
    dns_zone            = "vpki"
    spanner_instance    = "vpki-records"
    deployer            = "serviceAccount:build@example.com"
    alert_channel       = "operators"
    min_instances       = 0
    max_instances       = 10
    redis_gb            = 1
    redis_replica       = true
    settings            = {}
    deletion_protection = true
    image               = "registry.example/serve@sha256:1111"
    ceremony = {
      directory   = "directory"
      roots       = ["root"]
      authorities = { ra = { role = "ra", url = "https://ra.pki.example.com", kms_key = "key", sealed_keys = "sealed", evicted = false } }
    }
  }

  assert {
    condition = alltrue([
      for container in google_cloud_run_v2_service.this[0].template[0].containers :
      container.startup_probe[0].period_seconds * container.startup_probe[0].failure_threshold >= 120 &&
      container.liveness_probe[0].period_seconds == 30 && container.liveness_probe[0].timeout_seconds >= 10
    ])
    error_message = "The probes outlast the wait for the network, and a push of metrics."
  }
}
