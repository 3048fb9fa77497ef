//go:build deploy && linux

package deploytest

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vpkiaas/vpki/functions/serve/instance"
	model "github.com/vpkiaas/vpki/local/internal/plan"
)

// backendQuota is the fewest backend services that a new project may be allowed.
const backendQuota = 5

// checkOtherPlans checks what the pilot's plan does not run: its quota, its roles, the
// national example, and the settings that an operator may give.
func checkOtherPlans(o *operator) {
	if n := len(all[backendService](o.applied)); n > backendQuota {
		o.t.Errorf("the pilot has %d backend services, and a new project may have only %d", n, backendQuota)
	}
	for _, r := range o.applied.Resources {
		var grant struct{ Role string }
		check(o.t, json.Unmarshal(r.Change.After, &grant))
		if slices.Contains([]string{"roles/owner", "roles/editor", "roles/viewer"}, grant.Role) {
			o.t.Errorf("%s grants a primitive role", r.Address)
		}
	}
	holdNationalToTheModel(o)
	checkTunables(o)
}

// holdNationalToTheModel wants national.tfvars to be as vpki plan prices it: with the same
// choices and nodes, and with room for its peak and its crowd.
func holdNationalToTheModel(o *operator) {
	p := o.plan(filepath.Join(o.checkout, "terraform"), "-var-file=examples/national.tfvars", "-var", "domain=pilot")
	printed, err := o.try("vpki plan --json")
	check(o.t, err)
	var m model.Plan
	check(o.t, json.Unmarshal([]byte(printed), &m))

	incremental := m.Backups == model.Incremental
	spanner := all[spannerInstance](p)[0]
	if spanner.ProcessingUnits != 1000*m.SpannerNodes || (spanner.Edition == "ENTERPRISE") != incremental {
		o.t.Errorf("Spanner is %+v, and the model has %v nodes with %s backups", spanner, m.SpannerNodes, m.Backups)
	}
	for _, schedule := range all[backupSchedule](p) {
		if (len(schedule.Incremental) > 0) != incremental {
			o.t.Errorf("the backups of %s are not %s", schedule.Path, m.Backups)
		}
	}
	subscribed := slices.ContainsFunc(all[armorTier](p), func(a *armorTier) bool { return a.Tier == "CA_ENTERPRISE_ANNUAL" })
	if subscribed != (m.Armor == model.Enterprise) {
		o.t.Errorf("Cloud Armor's tier is not the model's, %s", m.Armor)
	}
	if !m.Crowd.Absorbed {
		o.t.Errorf("the model does not absorb its crowd: %+v", m.Crowd)
	}
	for name, least := range map[string]int{"vpki-ltca": m.LTCA.Peak, "vpki-pca": max(m.PCA.Peak, m.Crowd.Instances)} {
		if most := find[runService](p, name).Template[0].Scaling[0].Max; most < least {
			o.t.Errorf("%s has at most %d instances, and the model needs %d", name, most, least)
		}
		if gb := find[redisInstance](p, name).MemoryGB; gb < m.RedisGB || gb > 1.5*m.RedisGB {
			o.t.Errorf("%s has %v GB of Redis, and the model %v", name, gb, m.RedisGB)
		}
	}
}

// checkTunables gives the PCA every setting that the Terraform allows, and wants the functions to take them.
func checkTunables(o *operator) {
	source := filepath.Join(o.checkout, "terraform")
	terraform, _ := terraformIn(o.t, source)
	settings := map[string]string{}
	for _, name := range regexp.MustCompile(`"(\w+)"`).FindAllStringSubmatch(terraform("local.tunable", "console"), -1) {
		settings[name[1]] = validValue(name[1])
		if settings[name[1]] == "" {
			o.t.Errorf("the Terraform allows %s, which the functions do not take", name[1])
		}
	}
	encoded, err := json.Marshal(settings)
	check(o.t, err)
	authorities := "authorities={ ltca = {}, ra = { min_instances = 10 }, pca = { settings = " + string(encoded) + " } }"
	p := o.plan(source, "-var", authorities)

	for name, most := range map[string]int{"vpki-ltca": 4, "vpki-pca": 8, "vpki-ra": 10} {
		if got := find[runService](p, name).Template[0].Scaling[0].Max; got != most {
			o.t.Errorf("by default %s has at most %d instances, want %d", name, got, most)
		}
	}
	given := 0
	for _, variable := range find[runService](p, "vpki-pca").Template[0].Containers[0].Env {
		if value, isSetting := settings[variable.Name]; isSetting && variable.Value == value {
			given++
		}
	}
	if given == 0 || given != len(settings) {
		o.t.Errorf("the PCA gets %d of the settings %v", given, settings)
	}
}

// validValue returns a value that the functions take for a setting, or "" if there is none.
func validValue(name string) string {
	for _, value := range []string{"20", "1s", "true", "stop"} {
		// The error also names the required settings, which are missing here.
		err := instance.CheckSettings(map[string]string{name: value})
		if !strings.Contains(err.Error(), name) {
			return value
		}
	}
	return ""
}
