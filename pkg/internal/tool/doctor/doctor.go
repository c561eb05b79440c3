// Package doctor checks what an installation stands on, and gives a remedy for each fault. It changes nothing.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/kafka"
)

// timeout limits the checks of one server.
const timeout = 20 * time.Second

// Result is how a check came out.
type Result string

// Fail means that the service cannot work, or can lose deliveries. Skip means that there was nothing to check.
const (
	OK   Result = "ok"
	Warn Result = "warn"
	Fail Result = "fail"
	Skip Result = "skip"
)

// Finding is one check's result.
type Finding struct {
	Check  string `json:"check"`
	Result Result `json:"result"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitzero"`
}

func passed(check, format string, arguments ...any) Finding {
	return Finding{Check: check, Result: OK, Detail: fmt.Sprintf(format, arguments...)}
}

// Doctor has the service's settings and its ways to the servers.
type Doctor struct {
	Settings   config.Settings
	Cluster    kafka.Cluster
	Redis      redis.UniversalClient
	ProbeEmail func(context.Context) error
}

// Examine asks the servers side by side, so that one that is away hides nothing about the others.
func (d Doctor) Examine(ctx context.Context) []Finding {
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var kafka, nodes []Finding
	var seen kafkaFacts
	var email, schemas Finding
	var checks sync.WaitGroup
	checks.Go(func() { kafka, seen = d.kafka(limited) })
	checks.Go(func() { nodes = d.redis(limited) })
	checks.Go(func() { email = d.email(limited) })
	checks.Go(func() { schemas = d.schemaRegistry(limited) })
	checks.Wait()

	limited, cancel = context.WithTimeout(ctx, timeout)
	defer cancel()
	return slices.Concat(kafka, nodes, d.installation(limited, seen, nodes[0].Result != Fail), []Finding{email, schemas})
}

func (d Doctor) email(ctx context.Context) Finding {
	const check = "smtp"
	if d.Settings.SMTPURL == "" {
		return Finding{Check: check, Result: Skip, Detail: "WAYBILL_SMTP_URL is not set, so no alert goes by email"}
	}
	if err := d.ProbeEmail(ctx); err != nil {
		return Finding{check, Fail, err.Error(), "Check the host, port and credentials in WAYBILL_SMTP_URL. A private CA goes in WAYBILL_EGRESS_CA_FILE."}
	}
	return passed(check, "the server takes the connection and any credentials; nothing was sent")
}

func (d Doctor) schemaRegistry(ctx context.Context) Finding {
	const check = "schema registry"
	if d.Settings.SchemaRegistry.URL == "" {
		return Finding{Check: check, Result: Skip, Detail: "WAYBILL_SCHEMA_REGISTRY_URL is not set, so records in Confluent framing go to the DLQ"}
	}
	schemas, err := confluent.New(d.Settings.SchemaRegistry, d.Settings.Roots)
	if err == nil {
		err = schemas.Probe(ctx)
	}
	if err != nil {
		return Finding{check, Fail, err.Error(), "Start it, or correct WAYBILL_SCHEMA_REGISTRY_URL. Events that need it wait meanwhile."}
	}
	return passed(check, "it answers look-ups by id")
}
