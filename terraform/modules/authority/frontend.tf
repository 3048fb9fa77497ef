locals {
  frontends = local.serving ? local.hosts : {}

  # Every backend sets these, so the plain frontend overwrites a caller's own too.
  certificate_headers = [
    "X-Client-Cert-Present:{client_cert_present}",
    "X-Client-Cert-Chain-Verified:{client_cert_chain_verified}",
    "X-Client-Cert-Leaf:{client_cert_leaf}",
  ]
}

resource "google_compute_region_network_endpoint_group" "this" {
  count = local.serving ? 1 : 0

  project               = var.project
  name                  = local.id
  region                = var.region
  network_endpoint_type = "SERVERLESS"

  cloud_run {
    service = google_cloud_run_v2_service.this[0].name
  }
}

resource "google_compute_backend_service" "this" {
  count = local.serving ? 1 : 0

  project                = var.project
  name                   = local.id
  load_balancing_scheme  = "EXTERNAL_MANAGED"
  security_policy        = google_compute_security_policy.this.id
  custom_request_headers = local.certificate_headers
  enable_cdn             = false

  backend {
    group = google_compute_region_network_endpoint_group.this[0].id
  }

  log_config {
    enable = false
  }
}

# The map without a cache. Nothing that comes with a client certificate may meet one.
resource "google_compute_url_map" "this" {
  count = local.serving ? 1 : 0

  project         = var.project
  name            = local.id
  default_service = google_compute_backend_service.this[0].id
}

# TLS 1.2 would show a vehicle's LTC to the network.
resource "google_compute_ssl_policy" "this" {
  project         = var.project
  name            = local.id
  profile         = "RESTRICTED"
  min_tls_version = "TLS_1_3"
}

resource "google_compute_target_https_proxy" "this" {
  for_each = local.frontends

  project           = var.project
  name              = "${local.id}-${each.key}"
  url_map           = each.key == "plain" && local.cdn == 1 ? google_compute_url_map.cached[0].id : google_compute_url_map.this[0].id
  certificate_map   = "//certificatemanager.googleapis.com/${google_certificate_manager_certificate_map.this[each.key].id}"
  ssl_policy        = google_compute_ssl_policy.this.id
  quic_override     = "DISABLE"
  server_tls_policy = each.key == "mutual" ? google_network_security_server_tls_policy.this[0].id : null

  depends_on = [google_certificate_manager_certificate_map_entry.this]
}

resource "google_compute_global_forwarding_rule" "this" {
  for_each = local.frontends

  project               = var.project
  name                  = "${local.id}-${each.key}"
  load_balancing_scheme = "EXTERNAL_MANAGED"
  ip_address            = google_compute_global_address.this[each.key].id
  port_range            = "443"
  target                = google_compute_target_https_proxy.this[each.key].id
}
