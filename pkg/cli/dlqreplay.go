package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

type letterReplay struct {
	PartnerID   string    `json:"partner_id,omitzero"`
	EndpointID  string    `json:"endpoint_id,omitzero"`
	Reason      string    `json:"reason,omitzero"`
	Type        string    `json:"type,omitzero"`
	Since       time.Time `json:"since,omitzero"`
	Until       time.Time `json:"until,omitzero"`
	DeliveryIDs []string  `json:"delivery_ids,omitzero"`
}

type replayCheck struct {
	Total     int64 `json:"total"`
	Endpoints []struct {
		EndpointID string `json:"endpoint_id"`
		PartnerID  string `json:"partner_id"`
		Deliveries int64  `json:"deliveries"`
	} `json:"endpoints"`
}

func dlqReplayCommand() *cobra.Command {
	var filter letterFilter
	var all, dryRun bool
	command := remoteCommand("replay [ID...]", "Send again the dead-lettered deliveries that match, oldest first", cobra.ArbitraryArgs, func(ctx context.Context, r remote) (err error) {
		narrowed := len(r.arguments) > 0
		for value := range maps.Values(filter.query()) {
			narrowed = narrowed || value != ""
		}
		if !narrowed && !all && !dryRun {
			return errors.New("give ids or a filter, or --all to replay every dead letter")
		}
		filter.noteReach(r)
		request := letterReplay{filter.partner, filter.endpoint, filter.reason, filter.eventType, filter.since.at, filter.until.at, nil}
		if request.DeliveryIDs, err = r.deliveriesOf(ctx, r.arguments); err != nil {
			return err
		}
		if dryRun {
			check, err := client.Send[replayCheck](ctx, r.api, http.MethodPost, lettersPath+"/replay/check", request)
			if err != nil {
				return err
			}
			return show(r.command, r.format, check, drawReplayCheck)
		}
		job, err := client.Send[client.Job](ctx, r.api, http.MethodPost, lettersPath+"/replay", request)
		if err == nil {
			job, err = r.follow(ctx, "/v1/replays/", job, func(job client.Job) string {
				return fmt.Sprintf("Replaying: %d of %d", job.Queued+job.Skipped, job.Total)
			})
		}
		if err != nil {
			return err
		}
		return show(r.command, r.format, job, func(drawn *screen, job client.Answer[client.Job]) {
			drawn.line("Queued %s again, and skipped %d.", count(job.Value.Queued, "delivery", "deliveries"), job.Value.Skipped)
		})
	})
	filter.addFlags(command)
	command.Flags().BoolVar(&all, "all", false, "Replay without any filter.")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "Count by endpoint, and send nothing.")
	return command
}

func (r remote) deliveriesOf(ctx context.Context, ids []string) (deliveries []string, _ error) {
	for _, id := range ids {
		if !strings.HasPrefix(id, "dlv_") {
			letter, err := r.findLetter(ctx, id)
			if err != nil {
				return nil, err
			}
			if id = letter.Value.DeliveryID; id == "" {
				return nil, fmt.Errorf("%s is an invalid event, which must be corrected and published again", letter.Value.ID)
			}
		}
		deliveries = append(deliveries, id)
	}
	return deliveries, nil
}

func drawReplayCheck(drawn *screen, check client.Answer[replayCheck]) {
	rows := [][]string{{"ENDPOINT", "PARTNER", "DELIVERIES"}}
	for _, each := range check.Value.Endpoints {
		rows = append(rows, []string{each.EndpointID, each.PartnerID, fmt.Sprint(each.Deliveries)})
	}
	if len(rows) > 1 {
		drawn.table(rows)
	}
	drawn.line("Would queue %s again.", count(check.Value.Total, "delivery", "deliveries"))
}
