mock_provider "google" {
  source = "./tests/mock"
}

override_resource {
  target          = google_kms_crypto_key.this
  override_during = plan
  values          = { id = "own-key" }
}

variables {
  project             = "my-vpki-project"
  region              = "us-central1"
  domain              = "north"
  name                = "ltca"
  role                = "ltca"
  dns_zone            = "vpki"
  dns_name            = "pki.example.com"
  spanner_instance    = "vpki-records"
  custodians          = ["group:custodians@example.com"]
  deployer            = "serviceAccount:build@example.com"
  alert_channel       = "channel"
  min_instances       = 0
  max_instances       = 40
  redis_gb            = 1
  redis_replica       = true
  settings            = {}
  deletion_protection = true
  image               = "registry.example/serve@sha256:1111"

  ceremony = {
    directory = "directory"
    roots     = ["first root", "second root"]
    authorities = {
      ltca = { role = "ltca", url = "https://ltca.pki.example.com", kms_key = "own-key", sealed_keys = "of the LTCA", evicted = false }
      pca  = { role = "pca", url = "https://pca.pki.example.com", kms_key = "another-key", sealed_keys = "of the PCA", evicted = false }
      ra   = { role = "ra", url = "https://ra.pki.example.com", kms_key = "own-key", sealed_keys = "of the RA", evicted = false }
    }
  }
}

run "it_reaches_only_its_own" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition = (
      google_kms_crypto_key_iam_binding.open.crypto_key_id == "own-key" &&
      google_kms_crypto_key_iam_binding.open.members == toset([google_service_account.this.member]) &&
      google_kms_crypto_key_iam_binding.seal.role == "roles/cloudkms.cryptoKeyEncrypter"
    )
    error_message = "Only the authority may decrypt with its key."
  }

  assert {
    condition = (
      google_spanner_database_iam_member.this.database == "ltca" &&
      google_spanner_database_iam_member.this.member == google_service_account.this.member &&
      google_spanner_database_iam_member.this.role == google_project_iam_custom_role.rows.name &&
      !contains(google_project_iam_custom_role.rows.permissions, "spanner.databases.updateDdl")
    )
    error_message = "The authority may use the rows of its own database, and not change the schema."
  }

  assert {
    condition     = google_secret_manager_secret_iam_member.redis.secret_id == "vpki-ltca-redis" && google_secret_manager_secret_iam_member.redis.member == google_service_account.this.member
    error_message = "The authority reads its own secret."
  }

  assert {
    condition     = alltrue([for grant in google_project_iam_member.metrics : can(regex("^roles/(monitoring.metricWriter|serviceusage.serviceUsageConsumer)$", grant.role))])
    error_message = "A role on the whole project would reach the other authorities."
  }

  assert {
    condition = (
      google_cloud_run_v2_service.this[0].template[0].service_account == google_service_account.this.email &&
      google_cloud_run_v2_service.this[0].template[0].vpc_access[0].network_interfaces[0].network == "vpki-ltca" &&
      google_redis_instance.this.authorized_network == google_compute_network.this.id &&
      local.env.VPKI_SEALED_KEYS == "of the LTCA"
    )
    error_message = "The service has its own identity, network and sealed keys."
  }

  assert {
    condition     = strcontains(google_monitoring_alert_policy.stranger.conditions[0].condition_matched_log[0].filter, "resourceName=\"own-key\" AND NOT protoPayload.authenticationInfo.principalEmail=\"${google_service_account.this.email}\"")
    error_message = "A decrypt by anyone else raises an alert."
  }
}

run "tickets_take_mutual_tls" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition = (
      google_compute_target_https_proxy.this["mutual"].server_tls_policy == google_network_security_server_tls_policy.this[0].id &&
      google_compute_target_https_proxy.this["plain"].server_tls_policy == null &&
      google_compute_global_forwarding_rule.this["mutual"].target == google_compute_target_https_proxy.this["mutual"].id &&
      google_dns_record_set.this["mutual"].name == "tickets.pki.example.com."
    )
    error_message = "The frontend for tickets, and only that, asks for a certificate."
  }

  assert {
    condition = (
      google_network_security_server_tls_policy.this[0].mtls_policy[0].client_validation_mode == "REJECT_INVALID" &&
      google_network_security_server_tls_policy.this[0].mtls_policy[0].client_validation_trust_config == "projects/123456789012/locations/global/trustConfigs/vpki-ltca" &&
      google_certificate_manager_trust_config.this[0].trust_stores[0].trust_anchors[*].pem_certificate == var.ceremony.roots
    )
    error_message = "A certificate that is not under one of the roots is rejected."
  }

  assert {
    condition = (
      alltrue([for proxy in google_compute_target_https_proxy.this : proxy.ssl_policy == google_compute_ssl_policy.this.id]) &&
      length([for header in google_compute_backend_service.this[0].custom_request_headers : header if can(regex("^X-Client-Cert-[A-Za-z-]+:\\{client_cert_[a-z_]+\\}$", header))]) == 3 &&
      google_compute_ssl_policy.this.min_tls_version == "TLS_1_3"
    )
    error_message = "Both frontends take TLS 1.3 and overwrite the certificate headers."
  }

  assert {
    condition     = google_cloud_run_v2_service.this[0].default_uri_disabled && google_cloud_run_v2_service.this[0].ingress == "INGRESS_TRAFFIC_INTERNAL_LOAD_BALANCER"
    error_message = "There is no way around the load balancer."
  }

  assert {
    condition     = !google_compute_backend_service.this[0].log_config[0].enable && alltrue([for rule in google_compute_security_policy.this.rule : length(rule.rate_limit_options) == 0])
    error_message = "No address is logged or throttled."
  }
}

run "a_replaced_tls_policy_has_another_name" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition = google_network_security_server_tls_policy.this[0].name == format("vpki-ltca-%.8s", sha256(jsonencode({
      mode         = google_network_security_server_tls_policy.this[0].mtls_policy[0].client_validation_mode
      trust_config = google_network_security_server_tls_policy.this[0].mtls_policy[0].client_validation_trust_config
    })))
    error_message = "The name follows from both arguments whose change replaces the policy."
  }
}

run "the_cache_keeps_only_what_a_reply_allows" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition = alltrue([for policy in [one(google_compute_backend_service.cached[0].cdn_policy)] :
      policy.cache_mode == "USE_ORIGIN_HEADERS" && !policy.negative_caching && policy.serve_while_stale == 0 && policy.request_coalescing
    ])
    error_message = "A reply is kept as long as its headers say, no refusal is kept, and misses are coalesced."
  }

  assert {
    condition = alltrue([for key in [one(google_compute_backend_service.cached[0].cdn_policy[0].cache_key_policy)] :
      key.include_host && key.include_query_string && key.query_string_whitelist == toset(["first", "spans", "after"]) &&
      key.query_string_blacklist == null && key.include_http_headers == null && key.include_named_cookies == null
    ])
    error_message = "The key is the host, the path and a piece's three parameters, and nothing of the caller."
  }

  assert {
    condition = (
      google_compute_backend_service.cached[0].custom_request_headers == google_compute_backend_service.this[0].custom_request_headers &&
      google_compute_backend_service.cached[0].security_policy == google_compute_security_policy.this.id &&
      google_compute_backend_service.this[0].security_policy == google_compute_security_policy.this.id &&
      !google_compute_backend_service.cached[0].log_config[0].enable
    )
    error_message = "A miss is like any request: past Cloud Armor, with its certificate headers overwritten, and not logged."
  }
}

run "port_80_is_closed_by_default" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition     = length(google_compute_global_forwarding_rule.stations) == 0 && alltrue([for rule in google_compute_global_forwarding_rule.this : rule.port_range == "443"])
    error_message = "Something is served without TLS."
  }
}

run "stores_and_keys_are_protected" {
  command = plan
  module {
    source = "./modules/authority"
  }

  assert {
    condition = alltrue([
      google_kms_crypto_key.this.deletion_policy == "PREVENT", google_spanner_database.this.deletion_protection, google_spanner_database.this.enable_drop_protection,
      google_redis_instance.this.deletion_protection, google_spanner_backup_schedule.daily.database == "ltca",
      length(google_spanner_backup_schedule.daily.full_backup_spec) == 1, length(google_spanner_backup_schedule.daily.incremental_backup_spec) == 0,
    ])
    error_message = "Something can be deleted."
  }

  assert {
    condition = (
      google_redis_instance.this.auth_enabled && google_redis_instance.this.transit_encryption_mode == "SERVER_AUTHENTICATION" &&
      google_redis_instance.this.redis_configs["maxmemory-policy"] == "noeviction" && local.env.VPKI_REDIS_CA == "first\nsecond"
    )
    error_message = "Redis has AUTH and TLS under each of its CAs, and evicts nothing."
  }

  assert {
    condition     = google_cloud_run_v2_service.this[0].template[0].containers[0].resources[0].cpu_idle && length(google_cloud_scheduler_job.resume) == 0
    error_message = "The LTCA is billed by request, and has no schedule."
  }
}

run "backups_can_be_incremental" {
  command = plan
  module {
    source = "./modules/authority"
  }

  variables {
    backups = "incremental"
  }

  assert {
    condition = (
      length(google_spanner_backup_schedule.daily.incremental_backup_spec) == 1 && length(google_spanner_backup_schedule.daily.full_backup_spec) == 0 &&
      google_spanner_backup_schedule.daily.retention_duration == "604800s"
    )
    error_message = "The schedule is of one kind, and still keeps 7 days."
  }
}

run "a_teardown_lifts_the_protection" {
  command = plan
  module {
    source = "./modules/authority"
  }

  variables {
    deletion_protection = false
  }

  assert {
    condition = !anytrue([
      google_kms_crypto_key.this.deletion_policy == "PREVENT", google_spanner_database.this.deletion_protection, google_spanner_database.this.enable_drop_protection,
      google_redis_instance.this.deletion_protection,
    ])
    error_message = "Something cannot be deleted."
  }
}

run "the_ra_has_a_schedule_and_one_frontend" {
  command = plan
  module {
    source = "./modules/authority"
  }

  variables {
    name = "ra"
    role = "ra"
  }

  assert {
    condition     = google_cloud_scheduler_job.resume[0].schedule == "* * * * *" && keys(google_compute_target_https_proxy.this) == ["plain"]
    error_message = "The RA resumes revocations each minute."
  }
}

run "keys_sealed_for_another_kms_key_are_refused" {
  command = plan
  module {
    source = "./modules/authority"
  }

  variables {
    name = "pca"
    role = "pca"
  }

  expect_failures = [google_cloud_run_v2_service.this]
}

run "nothing_serves_before_the_ceremony" {
  command = plan
  module {
    source = "./modules/authority"
  }

  variables {
    ceremony = null
    image    = null
  }

  assert {
    condition     = length(google_cloud_run_v2_service.this) == 0 && length(google_compute_target_https_proxy.this) == 0 && output.plan.kms_key == "own-key"
    error_message = "The first apply gives the key, and no service."
  }
}
