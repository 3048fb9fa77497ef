# What Google would fill in, where a test or another argument needs its shape.

mock_resource "google_redis_instance" {
  override_during = plan
  defaults = {
    host            = "10.9.0.3"
    port            = 6378
    auth_string     = "mock-password"
    server_ca_certs = [{ cert = "first" }, { cert = "second" }]
  }
}

mock_data "google_project" {
  override_during = plan
  defaults        = { number = "123456789012" }
}

mock_data "google_artifact_registry_docker_image" {
  override_during = plan
  defaults        = { self_link = "registry.example/serve@sha256:2222222222222222222222222222222222222222222222222222222222222222" }
}

# These get random values, so that a test can tell which one another refers to.
mock_resource "google_service_account" { override_during = plan }
mock_resource "google_kms_crypto_key" { override_during = plan }
mock_resource "google_project_iam_custom_role" { override_during = plan }
mock_resource "google_compute_network" { override_during = plan }
mock_resource "google_compute_security_policy" { override_during = plan }
mock_resource "google_compute_ssl_policy" { override_during = plan }
mock_resource "google_compute_target_https_proxy" { override_during = plan }
mock_resource "google_network_security_server_tls_policy" { override_during = plan }
