// Package inputcheck shows what fan-out would make of the latest records of each input. It writes nothing, and joins no group.
package inputcheck

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// MaxRecords is the most that is shown of one input.
const MaxRecords = 100

// Result is what becomes of a record.
type Result string

// An Ignored or Unmapped record is passed over, and an Invalid one goes to the DLQ. A Waiting one lacks its schema.
const (
	Event    Result = "event"
	Ignored  Result = "ignored"
	Unmapped Result = "unmapped"
	Invalid  Result = "invalid"
	Waiting  Result = "waiting"
)

// Input is one topic's report.
type Input struct {
	Topic string `json:"topic"`
	// Problem says why the topic cannot be read.
	Problem string   `json:"problem,omitzero"`
	Records []Record `json:"records"`
}

// Record is one record's report.
type Record struct {
	Partition int32     `json:"partition"`
	Offset    int64     `json:"offset"`
	Timestamp time.Time `json:"timestamp"`
	Result    Result    `json:"result"`
	// Event is as it could be published. Cause says why there is none.
	Event    jsontext.Value `json:"event,omitzero"`
	Cause    string         `json:"cause,omitzero"`
	Warnings []string       `json:"warnings,omitzero"`
}

// Checker reads with fan-out's settings.
type Checker struct {
	Client *kgo.Client
	Inputs intake.Inputs
	// SchemaRegistry is nil if there is none.
	SchemaRegistry *confluent.Registry
	// Registry has the catalog and the partners. It is empty if Redis could not be read.
	Registry *registry.Registry
}

// Check reports on up to count records of each input, oldest first.
func (c Checker) Check(ctx context.Context, count int) (reports []Input) {
	for _, topic := range c.Inputs.Topics() {
		report := Input{Topic: topic}
		records, err := latest(ctx, c.Client, topic, count)
		if err != nil {
			report.Problem = err.Error()
		}
		decoder := &intake.Decoder{Inputs: c.Inputs, SchemaRegistry: c.SchemaRegistry, EventTypes: c.Registry.EventTypes}
		var outage error
		for _, source := range records {
			// A registry that is away is asked once, since each try can take seconds.
			if !decoder.Ready(source, nil) && outage == nil {
				outage = decoder.Resolve(ctx, source)
			}
			report.Records = append(report.Records, c.judge(decoder, source, outage))
		}
		reports = append(reports, report)
	}
	return reports
}

func (c Checker) judge(decoder *intake.Decoder, source *kgo.Record, outage error) Record {
	report := Record{Partition: source.Partition, Offset: source.Offset, Timestamp: source.Timestamp.UTC(), Result: Ignored}
	switch {
	case decoder.Ignores(source) && source.Value == nil:
		report.Cause = "it is a tombstone"
		return report
	case decoder.Ignores(source):
		report.Cause = "it is from before the input's since"
		return report
	case outage != nil && !decoder.Ready(source, decoder.Writers()):
		report.Result, report.Cause = Waiting, outage.Error()
		return report
	}
	decoded, err := decoder.Decode(source)
	if err == nil {
		err = c.Registry.EventType(decoded.Type).Complete(&decoded)
	}
	switch {
	case errors.Is(err, intake.ErrUnmapped):
		report.Result, report.Cause = Unmapped, err.Error()
	case err != nil:
		report.Result, report.Cause = Invalid, err.Error()
	default:
		report.Result, report.Event = Event, decoded.AppendJSON(nil)
		report.Warnings = c.warnings(decoder.Doubt(source), &decoded)
	}
	return report
}

func (c Checker) warnings(doubt error, decoded *event.Event) (found []string) {
	if doubt != nil {
		found = append(found, doubt.Error())
	}
	if decoded.DocumentID == "" {
		found = append(found, "it has no document_id, so it keeps no order with other events")
	}
	// Version 0 is an installation that has not started, or a Redis that could not be read.
	if c.Registry.Version() > 0 && c.Registry.Partner(decoded.PartnerID) == nil {
		found = append(found, fmt.Sprintf("there is no partner %s, so nobody would get it", decoded.PartnerID))
	}
	return found
}
