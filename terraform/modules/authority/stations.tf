# Some clients of ETSI TS 102 941 speak no TLS. Its messages are signed and encrypted
# by themselves, so those routes, and no others, may also be served on port 80.

locals {
  over_http = local.serving && var.stations_over_http && var.role != "ra" ? 1 : 0
}

resource "google_compute_url_map" "stations" {
  count = local.over_http

  project = var.project
  name    = "${local.id}-for-stations"

  default_url_redirect {
    https_redirect = true
    strip_query    = false
  }

  # A rule without a port does not match a Host header that has one.
  host_rule {
    hosts        = [local.hosts.plain, "${local.hosts.plain}:80"]
    path_matcher = "stations"
  }

  path_matcher {
    name = "stations"

    default_url_redirect {
      https_redirect = true
      strip_query    = false
    }

    path_rule {
      paths   = ["/v1/etsi/*"]
      service = google_compute_backend_service.this[0].id
    }
  }
}

resource "google_compute_target_http_proxy" "stations" {
  count = local.over_http

  project = var.project
  name    = "${local.id}-for-stations"
  url_map = google_compute_url_map.stations[0].id
}

resource "google_compute_global_forwarding_rule" "stations" {
  count = local.over_http

  project               = var.project
  name                  = "${local.id}-for-stations"
  load_balancing_scheme = "EXTERNAL_MANAGED"
  ip_address            = google_compute_global_address.this["plain"].id
  port_range            = "80"
  target                = google_compute_target_http_proxy.stations[0].id
}
