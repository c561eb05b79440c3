package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

type traceResult struct {
	Events   []client.Answer[apitypes.TraceView] `json:"events"`
	Timeline []step                              `json:"timeline"`
}

func traceCommand() *cobra.Command {
	var partner, document string
	var limit int
	command := remoteCommand("trace [EVENT_ID]", "Show what happened to an event, by its own id or a delivery's, or to a document's events, and why", cobra.MaximumNArgs(1), func(ctx context.Context, r remote) error {
		query := map[string]string{"partner_id": partner, "document_id": document, "event_id": cmp.Or(r.arguments...)}
		if (query["event_id"] == "") == (document == "") {
			return errors.New("give either an event's id or --document")
		}
		traces, more, err := client.Collect(client.List[apitypes.TraceView](ctx, r.api, "/v1/events", query), limit)
		if err != nil {
			return err
		}
		if len(traces) == 0 {
			return noSuchEvent(partner)
		}
		slices.Reverse(traces)
		err = show(r.command, r.format, traceResult{traces, timelineOf(traces, time.Now().UTC().Truncate(time.Millisecond))}, drawTrace)
		if more {
			r.note("These are the latest %d events; --limit 0 shows the earlier ones too.", limit)
		}
		return err
	})
	command.Flags().StringVar(&partner, "partner", "", "The partner. Without it, every registered partner is searched.")
	command.Flags().StringVar(&document, "document", "", "A document's id, in place of an event's.")
	command.Flags().IntVar(&limit, "limit", 50, "The most events to show, or 0 for all.")
	return command
}

// noSuchEvent names the ways in which an event that was published can escape the search.
func noSuchEvent(partner string) error {
	message := "the history of the last 30 days has no such event"
	if partner == "" {
		message += "\n  If its partner_id is not that of a registered partner, give it as --partner."
	}
	return errors.New(message + "\n  If it could not be read, `waybill dlq list --reason invalid_event` has it." +
		"\n  If it was just published, `waybill status` shows whether fanout has read it.")
}

func drawTrace(drawn *screen, result traceResult) {
	events := [][]string{{"EVENT", "PARTNER", "TYPE", "DOCUMENT"}}
	for _, each := range result.Events {
		events = append(events, []string{each.Value.ID, each.Value.PartnerID, string(each.Value.Type), string(each.Value.DocumentID)})
	}
	drawn.table(events)
	drawn.line("")
	steps := [][]string{{"TIME", "EVENT", "ENDPOINT", "WHAT", "WHY"}}
	for _, each := range result.Timeline {
		at := text.Time(each.At)
		if each.What == waitingStep {
			at = "now"
		}
		steps = append(steps, []string{at, clip(each.EventID, 40), each.EndpointID, each.What, clip(each.Why, 160)})
	}
	drawn.table(steps)
}
