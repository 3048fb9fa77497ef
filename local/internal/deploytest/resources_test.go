//go:build deploy && linux

package deploytest

// These are the attributes that the rehearsal reads of each type of resource.

type keyRing struct {
	resource
	Location string
}

type cryptoKey struct {
	resource
	KeyRing string `json:"key_ring"`
}

type repository struct {
	resource
	RepositoryID string `json:"repository_id"`
}

type spannerInstance struct {
	resource
	Edition         string
	ProcessingUnits float64 `json:"processing_units"`
}

type spannerDatabase struct {
	resource
	Instance string
	DDL      []string
}

type backupSchedule struct {
	resource
	Incremental []struct{} `json:"incremental_backup_spec"`
}

type redisInstance struct {
	resource
	MemoryGB   float64           `json:"memory_size_gb"`
	Auth       bool              `json:"auth_enabled"`
	Encryption string            `json:"transit_encryption_mode"`
	Configs    map[string]string `json:"redis_configs"`
}

type secret struct {
	resource
	SecretID string `json:"secret_id"`
}

type secretVersion struct {
	resource
	Secret, Version string
	Data            string `json:"secret_data"`
}

type runService struct {
	resource
	Template [1]struct {
		Concurrency int `json:"max_instance_request_concurrency"`
		Scaling     [1]struct {
			Max int `json:"max_instance_count"`
		}
		Containers [1]container
	}
}

type container struct {
	Image string
	Env   []struct {
		Name, Value string
		Source      []struct {
			Secret [1]struct{ Secret, Version string } `json:"secret_key_ref"`
		} `json:"value_source"`
	}
	Resources [1]struct {
		Limits struct{ CPU, Memory string }
	}
	Startup  [1]probe `json:"startup_probe"`
	Liveness [1]probe `json:"liveness_probe"`
}

type probe struct {
	Period   int                      `json:"period_seconds"`
	Timeout  int                      `json:"timeout_seconds"`
	Failures int                      `json:"failure_threshold"`
	Get      [1]struct{ Path string } `json:"http_get"`
}

type schedulerJob struct {
	resource
	Target [1]struct {
		URI    string
		Method string `json:"http_method"`
	} `json:"http_target"`
}

type globalAddress struct {
	resource
	Address string
}

type recordSet struct {
	resource
	Type    string
	RRDatas []string
}

type forwardingRule struct {
	resource
	Address string `json:"ip_address"`
	Port    int    `json:"port_range,string"`
	Target  string
}

type httpProxy struct {
	resource
	URLMap string `json:"url_map"`
}

type httpsProxy struct {
	resource
	URLMap         string `json:"url_map"`
	CertificateMap string `json:"certificate_map"`
	TLSPolicy      string `json:"server_tls_policy"`
}

type certificateMap struct{ resource }

type certificateMapEntry struct {
	resource
	Map          string
	Certificates [1]string
}

type managedCertificate struct {
	resource
	Managed [1]struct{ Domains []string }
}

type tlsPolicy struct {
	resource
	Mutual [1]struct {
		TrustConfig string `json:"client_validation_trust_config"`
	} `json:"mtls_policy"`
}

type trustConfig struct {
	resource
	Stores [1]struct {
		Anchors []struct {
			PEM string `json:"pem_certificate"`
		} `json:"trust_anchors"`
	} `json:"trust_stores"`
}

type urlMap struct {
	resource
	Default   string `json:"default_service"`
	HostRules []struct {
		Hosts   []string
		Matcher string `json:"path_matcher"`
	} `json:"host_rule"`
	Matchers []pathMatcher `json:"path_matcher"`
}

type pathMatcher struct {
	Name    string
	Default string `json:"default_service"`
	Rules   []struct {
		Paths   []string
		Service string
	} `json:"path_rule"`
}

type backendService struct {
	resource
	Headers        []string `json:"custom_request_headers"`
	SecurityPolicy string   `json:"security_policy"`
	CDN            bool     `json:"enable_cdn"`
	CDNPolicy      [1]struct {
		Key [1]struct {
			Host       bool     `json:"include_host"`
			Query      bool     `json:"include_query_string"`
			Parameters []string `json:"query_string_whitelist"`
		} `json:"cache_key_policy"`
	} `json:"cdn_policy"`
	Backend [1]struct{ Group string }
}

type endpointGroup struct {
	resource
	Run [1]struct{ Service string } `json:"cloud_run"`
}

type securityPolicy struct {
	resource
	Rule []struct {
		Action string
		Match  [1]struct {
			Expr [1]struct{ Expression string }
		}
	}
}

type armorTier struct {
	resource
	Tier string `json:"cloud_armor_tier"`
}

type alertPolicy struct {
	resource
	DisplayName string `json:"display_name"`
	Conditions  [1]struct {
		PromQL []struct{ Query, Duration string } `json:"condition_prometheus_query_language"`
	}
}

type dashboard struct {
	resource
	JSON string `json:"dashboard_json"`
}

type uptimeCheck struct {
	resource
	Monitored [1]struct {
		Labels struct{ Host string }
	} `json:"monitored_resource"`
	HTTP     [1]struct{ Path string }    `json:"http_check"`
	Matchers [1]struct{ Content string } `json:"content_matchers"`
}

func (*keyRing) kind() string             { return "google_kms_key_ring" }
func (*cryptoKey) kind() string           { return "google_kms_crypto_key" }
func (*repository) kind() string          { return "google_artifact_registry_repository" }
func (*spannerInstance) kind() string     { return "google_spanner_instance" }
func (*spannerDatabase) kind() string     { return "google_spanner_database" }
func (*backupSchedule) kind() string      { return "google_spanner_backup_schedule" }
func (*redisInstance) kind() string       { return "google_redis_instance" }
func (*secret) kind() string              { return "google_secret_manager_secret" }
func (*secretVersion) kind() string       { return "google_secret_manager_secret_version" }
func (*runService) kind() string          { return "google_cloud_run_v2_service" }
func (*schedulerJob) kind() string        { return "google_cloud_scheduler_job" }
func (*globalAddress) kind() string       { return "google_compute_global_address" }
func (*recordSet) kind() string           { return "google_dns_record_set" }
func (*forwardingRule) kind() string      { return "google_compute_global_forwarding_rule" }
func (*httpProxy) kind() string           { return "google_compute_target_http_proxy" }
func (*httpsProxy) kind() string          { return "google_compute_target_https_proxy" }
func (*certificateMap) kind() string      { return "google_certificate_manager_certificate_map" }
func (*certificateMapEntry) kind() string { return "google_certificate_manager_certificate_map_entry" }
func (*managedCertificate) kind() string  { return "google_certificate_manager_certificate" }
func (*tlsPolicy) kind() string           { return "google_network_security_server_tls_policy" }
func (*trustConfig) kind() string         { return "google_certificate_manager_trust_config" }
func (*urlMap) kind() string              { return "google_compute_url_map" }
func (*backendService) kind() string      { return "google_compute_backend_service" }
func (*endpointGroup) kind() string       { return "google_compute_region_network_endpoint_group" }
func (*securityPolicy) kind() string      { return "google_compute_security_policy" }
func (*armorTier) kind() string           { return "google_compute_project_cloud_armor_tier" }
func (*alertPolicy) kind() string         { return "google_monitoring_alert_policy" }
func (*dashboard) kind() string           { return "google_monitoring_dashboard" }
func (*uptimeCheck) kind() string         { return "google_monitoring_uptime_check_config" }
