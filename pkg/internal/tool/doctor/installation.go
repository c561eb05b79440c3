package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

// installation checks what Redis holds against Kafka and the keys.
func (d Doctor) installation(ctx context.Context, kafka kafkaFacts, redisAnswers bool) []Finding {
	objects := registry.New(d.Redis, d.Settings.Prefix, d.Settings.Keyring)
	stored := Finding{Check: "registry", Result: Skip, Detail: "Redis does not answer"}
	if redisAnswers {
		stored = checkRegistry(ctx, objects, kafka)
	}
	findings := []Finding{stored, d.encryptionKey(objects), d.operatorKey(objects)}
	if stored.Result != OK || kafka.deliveries.Partitions == 0 {
		return findings
	}
	findings = append(findings, checkOrder(objects))
	demand, kept := topic.DemandOf(objects), kafka.deliveries.Retention()
	if needed := duration.Duration(demand.Retention()); kept > 0 && kept < demand.Retention() {
		return append(findings, Finding{"retention", Warn,
			fmt.Sprintf("deliveries are kept for %s, and the policy of %s needs %s, so some could be dead-lettered early", duration.Duration(kept), demand.Holder, needed),
			"Raise the retention of deliveries and outcomes with `waybill topics apply`, or lower that hold and schedule."})
	}
	return append(findings, passed("retention", "the policies need %s, and deliveries are kept as long", duration.Duration(demand.Retention())))
}

func checkRegistry(ctx context.Context, objects *registry.Registry, kafka kafkaFacts) Finding {
	const check = "registry"
	err := objects.Sync(ctx)
	if err == nil && kafka.deliveries.Partitions > 0 {
		err = objects.Install(ctx, kafka.deliveries.Home(), true)
	}
	switch lost := errors.Is(err, registry.ErrLost); {
	case lost && !kafka.hasRun:
		return Finding{Check: check, Result: Skip, Detail: "Redis has none under this prefix; `waybill serve` makes it at its first start"}
	case lost:
		return Finding{check, Fail, "it is gone from Redis, though Kafka shows that this installation has run", "Check WAYBILL_REDIS_URL. If the data is lost, run `waybill restore FILE`."}
	case err != nil:
		return Finding{check, Fail, err.Error(), "Give this command the Kafka, Redis and prefix of one installation."}
	}
	if damage := objects.Damage(); len(damage) > 0 {
		return Finding{check, Fail, fmt.Sprintf("objects that cannot be read: %d, such as %v", len(damage), damage[0]), "Create them again, or run `waybill restore FILE`."}
	}
	return passed(check, "partners: %d, endpoints: %d", len(objects.Partners()), len(objects.Targets()))
}

func checkOrder(objects *registry.Registry) Finding {
	const check = "order"
	affected := slices.DeleteFunc(objects.Targets(), func(target *registry.Target) bool { return !objects.OrdersByArrival(target) })
	if len(affected) == 0 {
		return passed(check, "no endpoint has ordering: endpoint without its partner having key_by: partner")
	}
	return Finding{check, Warn,
		fmt.Sprintf("endpoints with ordering: endpoint that can get events about different documents in another order than they were published in: %d, such as %s of %s",
			len(affected), affected[0].ID, affected[0].PartnerID),
		"Give their partners key_by: partner, and have every producer use partner_id alone as the key of those partners' events."}
}

func (d Doctor) encryptionKey(objects *registry.Registry) Finding {
	const check = "encryption key"
	if d.Settings.Keyring.Empty() {
		return Finding{check, Fail, "WAYBILL_ENCRYPTION_KEY is not set", "Set the installation's key. For a new one, make it with `openssl rand -base64 32`."}
	}
	targets := objects.Targets()
	total := len(targets)
	if broken := slices.DeleteFunc(targets, func(target *registry.Target) bool { return target.Problem == nil }); len(broken) > 0 {
		return Finding{check, Fail, fmt.Sprintf("%d of %d endpoints cannot be used, such as %s: %v", len(broken), total, broken[0].ID, broken[0].Problem),
			"Add the earlier key to WAYBILL_ENCRYPTION_KEY, after a comma. Their deliveries wait meanwhile."}
	}
	return passed(check, "it opens every endpoint (%d)", total)
}

func (d Doctor) operatorKey(objects *registry.Registry) Finding {
	const check = "operator key"
	if d.Settings.OperatorKey == "" && !slices.ContainsFunc(objects.APIKeys(), func(key *registry.APIKey) bool { return key.PartnerID == "" }) {
		return Finding{check, Warn, "there is none, so nobody can manage the installation", "Set WAYBILL_OPERATOR_KEY to 16 characters or more."}
	}
	return passed(check, "there is one")
}
