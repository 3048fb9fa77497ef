# Cloud CDN stands before the routes that give everyone the same signed bytes.
# Every other request goes to a backend that has no cache, whatever its reply says.

locals {
  cached_paths = ["/v1/crl", "/v1/directory", "/v1/pieces"]

  # Vehicles fetch nothing from an RA, and a new project may have only five backend services.
  cdn = local.serving && var.role != "ra" ? 1 : 0

  # No authority's name has two hyphens, so this is no other's ID.
  cdn_id = "${local.id}-behind-cdn"
}

resource "google_compute_backend_service" "cached" {
  count = local.cdn

  project                = var.project
  name                   = local.cdn_id
  load_balancing_scheme  = "EXTERNAL_MANAGED"
  custom_request_headers = local.certificate_headers

  # This sees the misses. Hits have no edge policy: they are public, reach no
  # instance, and no rule may look at an address.
  security_policy = google_compute_security_policy.this.id

  enable_cdn = true

  cdn_policy {
    cache_mode         = "USE_ORIGIN_HEADERS"
    negative_caching   = false
    request_coalescing = true

    # Google's default is a day, which would hide a revocation.
    serve_while_stale = 0

    # The replies' Vary header adds Accept.
    cache_key_policy {
      include_host           = true
      include_protocol       = false
      include_query_string   = true
      query_string_whitelist = ["after", "first", "spans"]
    }
  }

  backend {
    group = google_compute_region_network_endpoint_group.this[0].id
  }

  log_config {
    enable = false
  }
}

resource "google_compute_url_map" "cached" {
  count = local.cdn

  project         = var.project
  name            = local.cdn_id
  default_service = google_compute_backend_service.this[0].id

  # The host is in the key, so a request under another name must fill no entry.
  # A rule without a port does not match a Host header that has one.
  host_rule {
    hosts        = [local.hosts.plain, "${local.hosts.plain}:443"]
    path_matcher = "public"
  }

  path_matcher {
    name            = "public"
    default_service = google_compute_backend_service.this[0].id

    path_rule {
      paths   = local.cached_paths
      service = google_compute_backend_service.cached[0].id
    }
  }
}
