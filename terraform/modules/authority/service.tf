locals {
  env = merge(var.settings, {
    FUNCTION_TARGET       = var.role
    VPKI_AUTHORITY        = "${var.domain}/${var.name}"
    VPKI_DIRECTORY        = try(var.ceremony.directory, "")
    VPKI_SEALED_KEYS      = try(local.sealed.sealed_keys, "")
    VPKI_KMS_KEY          = google_kms_crypto_key.this.id
    VPKI_SPANNER_DATABASE = local.database
    VPKI_REDIS_ADDRESS    = "${google_redis_instance.this.host}:${google_redis_instance.this.port}"
    VPKI_REDIS_CA         = join("\n", google_redis_instance.this.server_ca_certs[*].cert)
    VPKI_MONITORING       = "projects/${var.project}/locations/${var.region}"

    # An instance has one CPU. Go would run two threads on it, and spend a tenth
    # of a quiet instance's time on handing work between them.
    GOMAXPROCS = "1"

    # Go's monitor thread wakes at each reply from a store, and then polls every
    # 20 microseconds. With this trace on it stays at its slowest pace, every 10 ms,
    # which saves a tenth of a refill. The trace is one line in 23 days.
    GODEBUG = "schedtrace=2000000000"
  })

  database = "projects/${var.project}/instances/${var.spanner_instance}/databases/${google_spanner_database.this.name}"
}

resource "google_cloud_run_v2_service" "this" {
  count = local.serving ? 1 : 0

  project  = var.project
  name     = local.id
  location = var.region

  # Only the load balancer's path leads here. Callers are known by their
  # signatures, not by IAM.
  ingress              = "INGRESS_TRAFFIC_INTERNAL_LOAD_BALANCER"
  default_uri_disabled = true
  invoker_iam_disabled = true

  # It holds no state, and an evicted PCA's must be able to go.
  deletion_protection = false

  # The lower of this and the revision's applies, and Google's default is 20.
  scaling {
    max_instance_count = var.max_instances
  }

  template {
    service_account                  = google_service_account.this.email
    max_instance_request_concurrency = 80
    timeout                          = "30s"

    # The second generation needs 512 MiB.
    execution_environment = "EXECUTION_ENVIRONMENT_GEN1"

    scaling {
      min_instance_count = var.min_instances
      max_instance_count = var.max_instances
    }

    vpc_access {
      egress = "PRIVATE_RANGES_ONLY"

      network_interfaces {
        network    = google_compute_network.this.name
        subnetwork = google_compute_subnetwork.this.name
      }
    }

    containers {
      image = var.image

      resources {
        limits            = { cpu = "1", memory = "256Mi" }
        cpu_idle          = true # Billing by request.
        startup_cpu_boost = true
      }

      dynamic "env" {
        for_each = local.env
        content {
          name  = env.key
          value = env.value
        }
      }

      env {
        name = "VPKI_REDIS_PASSWORD"
        value_source {
          secret_key_ref {
            secret  = google_secret_manager_secret.redis.secret_id
            version = google_secret_manager_secret_version.redis.version
          }
        }
      }

      # The network can take a minute to come up. An instance waits 75 s for
      # Redis and may then start without it, so this must allow longer.
      startup_probe {
        period_seconds    = 1
        timeout_seconds   = 1
        failure_threshold = 120

        http_get {
          path = "/health/ready"
        }
      }

      # This needs no store, so an outage gets no healthy instance killed. It
      # also gives a quiet instance the CPU to push its metrics.
      liveness_probe {
        period_seconds    = 30
        timeout_seconds   = 10
        failure_threshold = 3

        http_get {
          path = "/health/live"
        }
      }
    }
  }

  lifecycle {
    precondition {
      condition     = local.sealed.role == var.role && local.sealed.url == local.urls.plain && local.sealed.kms_key == google_kms_crypto_key.this.id
      error_message = "The ceremony gave ${var.name} another role, URL or KMS key than the output ceremony_plan does."
    }
  }

  depends_on = [
    google_kms_crypto_key_iam_binding.open,
    google_secret_manager_secret_iam_member.redis,
    google_service_account_iam_member.deployer,
    google_spanner_database_iam_member.this,
  ]
}

# The route tells its caller nothing and does only what is due, so the job
# needs no credential.
resource "google_cloud_scheduler_job" "resume" {
  count = local.serving && var.role == "ra" ? 1 : 0

  project          = var.project
  region           = var.region
  name             = "${local.id}-resume"
  description      = "Goes on with pending revocations."
  schedule         = "* * * * *"
  attempt_deadline = "30s"

  http_target {
    http_method = "POST"
    uri         = "${local.urls.plain}/v1/revocations/resume"
  }
}
