# The key that the root is sealed under. It is used in the one project whose
# custodians hold the ceremonies, and costs next to nothing in the others.

resource "google_kms_key_ring" "root" {
  project  = local.project
  name     = "vpki-root"
  location = var.region
}

resource "google_kms_crypto_key" "root" {
  name            = "root"
  key_ring        = google_kms_key_ring.root.id
  purpose         = "ENCRYPT_DECRYPT"
  rotation_period = "31536000s"
  deletion_policy = var.deletion_protection ? "PREVENT" : "DELETE"
}

resource "google_kms_crypto_key_iam_binding" "root" {
  crypto_key_id = google_kms_crypto_key.root.id
  role          = "roles/cloudkms.cryptoKeyEncrypterDecrypter"
  members       = var.custodians
}

resource "google_monitoring_alert_policy" "root_used" {
  project               = local.project
  display_name          = "vpki: the root's key was opened"
  combiner              = "OR"
  severity              = "WARNING"
  notification_channels = [google_monitoring_notification_channel.email.name]

  conditions {
    display_name = "Decrypt"
    condition_matched_log {
      filter = "protoPayload.serviceName=\"cloudkms.googleapis.com\" AND protoPayload.methodName=\"Decrypt\" AND protoPayload.resourceName=\"${google_kms_crypto_key.root.id}\""
    }
  }

  alert_strategy {
    notification_rate_limit {
      period = "300s"
    }
  }

  documentation {
    content = "Every ceremony causes this. If none was held, see docs/emergencies.md."
  }
}
