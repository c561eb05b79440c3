package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

const (
	warnSkew = time.Second
	// failSkew is where receivers begin to refuse a signature's timestamp.
	failSkew = 5 * time.Minute
)

// redis returns first whether Redis answers at all.
func (d Doctor) redis(ctx context.Context) []Finding {
	masters, err := redisops.Masters(ctx, d.Redis)
	for _, master := range masters {
		err = cmp.Or(err, master.Ping(ctx).Err())
	}
	if err != nil {
		return []Finding{{"redis", Fail, err.Error(), "Start Redis, or correct WAYBILL_REDIS_URL and the settings for its password, TLS, Sentinel or Cluster."}}
	}
	var findings []Finding
	for _, master := range masters {
		for _, finding := range append(judgeNode(infoOf(ctx, master)), nodeClock(ctx, master)) {
			if node, single := master.(*redis.Client); single && len(masters) > 1 {
				finding.Detail = node.Options().Addr + ": " + finding.Detail
			}
			findings = append(findings, finding)
		}
	}
	slices.SortFunc(findings, func(first, second Finding) int {
		return cmp.Or(cmp.Compare(first.Check, second.Check), cmp.Compare(first.Detail, second.Detail))
	})
	return append([]Finding{passed("redis", "it answers; masters: %d", len(masters))}, findings...)
}

// info has the lines of INFO. Managed servers refuse CONFIG, and some leave lines out of this too.
type info map[string]string

func infoOf(ctx context.Context, master redis.UniversalClient) info {
	told := info{}
	for line := range strings.Lines(master.Info(ctx).Val()) {
		if name, value, found := strings.Cut(strings.TrimSpace(line), ":"); found {
			told[name] = value
		}
	}
	return told
}

func judgeNode(told info) []Finding {
	persistence := passed("redis persistence", "appendonly is on")
	switch {
	case told["aof_enabled"] == "":
		persistence = Finding{persistence.Check, Warn, "the server does not tell", "Make sure that it runs with appendonly yes, or is as durable by other means."}
	case told["aof_enabled"] != "1" && cmp.Or(told["connected_slaves"], "0") != "0":
		// ElastiCache and its like have no append-only file.
		persistence = Finding{persistence.Check, Warn, "appendonly is off, so the data lasts only as long as this server or a replica does; replicas: " + told["connected_slaves"],
			"Make sure that a failure promotes a replica, and does not restart the master empty. Run `waybill backup` often."}
	case told["aof_enabled"] != "1":
		persistence = Finding{persistence.Check, Fail, "appendonly is off, so a restart loses the registry and the ledger", "Set appendonly yes or add a replica, and keep a `waybill backup`."}
	case cmp.Or(told["aof_last_write_status"], "ok") != "ok":
		persistence = Finding{persistence.Check, Fail, "its last write to disk failed", "Free or repair its disk."}
	}
	eviction := passed("redis eviction", "maxmemory-policy is noeviction")
	switch policy := told["maxmemory_policy"]; policy {
	case "noeviction":
	case "":
		eviction = Finding{eviction.Check, Warn, "the server does not tell", "Make sure that it runs with maxmemory-policy noeviction."}
	default:
		eviction = Finding{eviction.Check, Fail, "maxmemory-policy is " + policy + ", so a full Redis drops Waybill's keys", "Set maxmemory-policy noeviction."}
	}
	findings := []Finding{persistence, eviction}
	if share, limited := redisops.ShareOf(told); limited {
		memory := passed("redis memory", "%.0f%% of maxmemory is in use, and fan-out stops at 90%%", 100*share)
		if share > 0.75 {
			memory.Result, memory.Remedy = Warn, "Raise maxmemory, or drain the backlogs that `waybill status` shows."
		}
		if share > redisops.FullShare {
			memory.Result = Fail
		}
		findings = append(findings, memory)
	}
	if told["role"] == "slave" {
		findings = append(findings, Finding{"redis role", Fail, "it is a replica, which takes no writes", "Point WAYBILL_REDIS_URL at the master, or use Sentinel."})
	}
	return findings
}

// nodeClock counts only what the round trip cannot explain.
func nodeClock(ctx context.Context, master redis.UniversalClient) Finding {
	const check = "clock of redis"
	asked := time.Now()
	theirs, err := master.Time(ctx).Result()
	if err != nil {
		return Finding{check, Fail, err.Error(), "Allow Waybill's user the command TIME."}
	}
	return judgeSkew(check, "it", max(0, time.Until(theirs))+min(0, theirs.Sub(asked)))
}

func judgeSkew(check, subject string, ahead time.Duration) Finding {
	if ahead.Abs() <= warnSkew {
		return passed(check, "%s is within %s of this machine", subject, warnSkew)
	}
	side, result := "ahead of", Warn
	if ahead < 0 {
		side = "behind"
	}
	if ahead.Abs() > failSkew {
		result = Fail
	}
	return Finding{check, result, fmt.Sprintf("%s is %s %s this machine", subject, ahead.Abs().Round(time.Second), side), "Run NTP on every machine. Retries and signatures go by the time."}
}
