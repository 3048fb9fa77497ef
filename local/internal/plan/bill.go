package plan

// List prices in USD for us-central1 and North America, from undated copies.
const (
	perCPUSecond, perGiBSecond, perMillionRequests = 0.000024, 0.0000025, 0.40
	perNodeHour, perGBMonth                        = 0.90, 0.30
	perBalancerHour, perFurtherFrontendHour        = 0.025, 0.01
	perBalancedGiB                                 = 0.008
	perMillionLookups, perFilledGiB                = 0.75, 0.01
	perMillionArmored, armorSubscription           = 0.75, 3000

	// These were not found on a page of Google's.
	perEnterpriseNodeHour, perBackupGBMonth, perRedisGBHour = 1.23, 0.10, 0.064
)

var (
	egress = tiers{{0, 0.12}, {10, 0.08}}
	// Above 500 TiB there is no public price, so the last one stays.
	cacheEgress = tiers{{0, 0.08}, {10, 0.055}, {150, 0.03}}
	// Cloud Armor Enterprise charges for the bytes that leave, in place of requests.
	armoredEgress      = tiers{{0, 0.05}, {100, 0.04}, {500, 0.03}}
	armoredCacheEgress = tiers{{0, 0.025}, {100, 0.02}, {500, 0.015}, {1000, 0.01}}
)

// tiers are prices that fall with a month's volume.
type tiers []struct{ fromTiB, perGiB float64 }

func (t tiers) of(gibs float64) (usd float64) {
	var before float64
	for _, tier := range t {
		usd += max(0, gibs-tier.fromTiB*1024) * (tier.perGiB - before)
		before = tier.perGiB
	}
	return usd
}

// Backups is the kind of the daily backups. Incremental ones need Spanner's Enterprise edition.
type Backups string

// Armor is Cloud Armor's tier. Enterprise is the annual subscription.
type Armor string

// The operator's choices.
const (
	Full, Incremental    Backups = "full", "incremental"
	Standard, Enterprise Armor   = "standard", "enterprise"
)

// A backup is kept for backupDays. An incremental chain has chainDays of them,
// and none is freed before the last has expired.
const backupDays, chainDays = 7, 14

// Price is one line of the bill.
type Price struct {
	Item string  `json:"item"`
	USD  float64 `json:"usd"`
}

// usage is what a deployment is billed for, beside what its Plan says.
type usage struct {
	// instanceSeconds is a month's, and the flows are a second's.
	instanceSeconds float64
	// posts are the refills' replies; served and filled are the CDN's.
	posts, served, filled flow
	uploadedBytes         float64
	// dailyGB is what the databases gain in a day.
	dailyGB, redisGB, frontends float64
}

// spanner prices the nodes and the backups.
func (u usage) spanner(p *Plan, kind Backups) (nodes, backups float64) {
	if kind == Full {
		return p.SpannerNodes * perNodeHour * monthHours, backupDays * p.StorageGB * perBackupGBMonth
	}
	// The full backup lasts until the chain's last expires, and the others the less the later they are.
	const lasts = chainDays - 1 + backupDays
	held := (p.StorageGB*lasts + u.dailyGB*(chainDays-1)*(lasts-chainDays/2)) / chainDays
	return p.SpannerNodes * perEnterpriseNodeHour * monthHours, held * perBackupGBMonth
}

// armor prices Cloud Armor, whose policies see no hit of the CDN.
func (u usage) armor(tier Armor) (requests, enterprise float64) {
	if tier == Standard {
		return millions(u.posts.plus(u.filled)) * perMillionArmored, 0
	}
	return 0, armorSubscription + armoredEgress.of(gibs(u.posts)) + armoredCacheEgress.of(gibs(u.served))
}

// cheaper returns what the operator chose or, failing that, the cheaper of two.
func cheaper[Choice ~string](chosen, a, b Choice, price func(Choice) (float64, float64)) Choice {
	sum := func(x, y float64) float64 { return x + y }
	switch {
	case chosen != "":
		return chosen
	case sum(price(b)) < sum(price(a)):
		return b
	}
	return a
}

// bill makes the choices that are left, and prices a plan.
func (p *Plan) bill(f Fleet, u usage) {
	p.Backups = cheaper(f.Backups, Full, Incremental, func(kind Backups) (float64, float64) { return u.spanner(p, kind) })
	p.Armor = cheaper(f.Armor, Standard, Enterprise, u.armor)
	nodes, backups := u.spanner(p, p.Backups)
	armored, enterprise := u.armor(p.Armor)
	origin := u.posts.plus(u.filled)
	frontends := perBalancerHour + max(0, u.frontends-5)*perFurtherFrontendHour
	p.Prices = []Price{
		{"Cloud Run, CPU and memory", u.instanceSeconds * (perCPUSecond + perGiBSecond/4)},
		{"Cloud Run, requests", millions(origin) * perMillionRequests},
		{"Cloud Armor, requests", armored},
		{"Spanner, nodes", nodes},
		{"Spanner, storage", p.StorageGB * perGBMonth},
		{"Redis", u.redisGB * perRedisGBHour * monthHours},
		{"Load balancers", frontends*monthHours + gibs(origin.plus(flow{bytes: u.uploadedBytes}))*perBalancedGiB},
		{"Egress", egress.of(gibs(u.posts))},
		{"Spanner, backups", backups},
		{"Cloud CDN, lookups", millions(u.served) * perMillionLookups},
		{"Cloud CDN, bytes", cacheEgress.of(gibs(u.served)) + gibs(u.filled)*perFilledGiB},
		{"Cloud Armor, Enterprise", enterprise},
	}
	for _, price := range p.Prices {
		p.Total += price.USD
	}
}

// millions and gibs are a flow's requests and bytes in a month.
func millions(a flow) float64 { return a.requests * month / 1e6 }
func gibs(a flow) float64     { return a.bytes * month / (1 << 30) }
