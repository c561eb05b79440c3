package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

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
		request := apitypes.LetterReplayFields{
			PartnerID: filter.partner, EndpointID: filter.endpoint, Reason: filter.reason, Type: filter.eventType, Since: filter.since.at, Until: filter.until.at,
		}
		if request.DeliveryIDs, err = r.deliveriesOf(ctx, r.arguments); err != nil {
			return err
		}
		if dryRun {
			check, err := client.Send[apitypes.ReplayCheckView](ctx, r.api, http.MethodPost, lettersPath+"/replay/check", request)
			if err != nil {
				return err
			}
			return show(r.command, r.format, check, drawReplayCheck)
		}
		job, err := client.Send[apitypes.ReplayView](ctx, r.api, http.MethodPost, lettersPath+"/replay", request)
		if err == nil {
			job, err = follow(ctx, r, "/v1/replays/", job.Value.ID, job, func(job apitypes.ReplayView) string {
				return fmt.Sprintf("Replaying: %d of %d", job.Queued+job.Skipped, *cmp.Or(job.Total, new(int64)))
			})
		}
		if err != nil {
			return err
		}
		return show(r.command, r.format, job, func(drawn *screen, job client.Answer[apitypes.ReplayView]) {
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
			id = string(letter.Value.DeliveryID)
			if id == "" {
				return nil, fmt.Errorf("%s is an invalid event, which must be corrected and published again", letter.Value.ID)
			}
		}
		deliveries = append(deliveries, id)
	}
	return deliveries, nil
}

func drawReplayCheck(drawn *screen, check client.Answer[apitypes.ReplayCheckView]) {
	rows := [][]string{{"ENDPOINT", "PARTNER", "DELIVERIES"}}
	for _, each := range check.Value.Endpoints {
		rows = append(rows, []string{each.EndpointID, each.PartnerID, fmt.Sprint(each.Deliveries)})
	}
	if len(rows) > 1 {
		drawn.table(rows)
	}
	drawn.line("Would queue %s again.", count(check.Value.Total, "delivery", "deliveries"))
}
