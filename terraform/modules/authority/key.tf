resource "google_kms_key_ring" "this" {
  project  = var.project
  name     = local.id
  location = var.region
}

resource "google_kms_crypto_key" "this" {
  name            = var.name
  key_ring        = google_kms_key_ring.this.id
  purpose         = "ENCRYPT_DECRYPT"
  rotation_period = "7776000s"
  deletion_policy = var.deletion_protection ? "PREVENT" : "DELETE"
}

# A binding is the whole list, so each apply removes whoever else was added.
resource "google_kms_crypto_key_iam_binding" "open" {
  crypto_key_id = google_kms_crypto_key.this.id
  role          = "roles/cloudkms.cryptoKeyDecrypter"
  members       = [google_service_account.this.member]
}

resource "google_kms_crypto_key_iam_binding" "seal" {
  crypto_key_id = google_kms_crypto_key.this.id
  role          = "roles/cloudkms.cryptoKeyEncrypter"
  members       = var.custodians
}

resource "google_monitoring_alert_policy" "stranger" {
  project               = var.project
  display_name          = "vpki: someone else opened the key of ${var.name}"
  combiner              = "OR"
  severity              = "CRITICAL"
  notification_channels = [var.alert_channel]

  conditions {
    display_name = "Decrypt"
    condition_matched_log {
      filter = join(" AND ", [
        "protoPayload.serviceName=\"cloudkms.googleapis.com\"",
        "protoPayload.methodName=\"Decrypt\"",
        "protoPayload.resourceName=\"${google_kms_crypto_key.this.id}\"",
        "NOT protoPayload.authenticationInfo.principalEmail=\"${google_service_account.this.email}\"",
      ])
    }
  }

  alert_strategy {
    notification_rate_limit {
      period = "300s"
    }
  }

  documentation {
    content = "Unless this was `vpki ca reseal` or `vpki audit`, see docs/emergencies.md."
  }
}
