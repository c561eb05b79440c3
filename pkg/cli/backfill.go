package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

const backfillsPath = "/v1/backfills/"

type backfillOptions struct {
	endpoint, follow, cancel string
	since, until             momentFlag
	dryRun, detach           bool
}

func backfillCommand() *cobra.Command {
	var options backfillOptions
	command := remoteCommand("backfill --endpoint ID --since TIME", "Send an endpoint the past events that it never got", cobra.NoArgs, options.run)
	flags := command.Flags()
	flags.StringVar(&options.endpoint, "endpoint", "", "The endpoint. Its types and filter apply as they are now.")
	flags.Var(&options.since, "since", "Published from then on: "+momentHelp+".")
	flags.Var(&options.until, "until", "Published before then.")
	flags.BoolVar(&options.dryRun, "dry-run", false, "Count, and send nothing.")
	flags.BoolVar(&options.detach, "detach", false, "Start it, and do not wait.")
	flags.StringVar(&options.follow, "follow", "", "Wait for the backfill with this id.")
	flags.StringVar(&options.cancel, "cancel", "", "Stop the backfill with this id. What it has queued is still sent.")
	command.MarkFlagsRequiredTogether("endpoint", "since")
	command.MarkFlagsMutuallyExclusive("endpoint", "follow", "cancel")
	return command
}

func (o *backfillOptions) run(ctx context.Context, r remote) (err error) {
	var job client.Answer[apitypes.BackfillView]
	switch {
	case o.follow != "":
		job, err = client.Get[apitypes.BackfillView](ctx, r.api, backfillsPath+url.PathEscape(o.follow))
	case o.cancel != "" && o.dryRun:
		return errors.New("--cancel has no dry run")
	case o.cancel != "":
		job, err = client.Send[apitypes.BackfillView](ctx, r.api, http.MethodPost, backfillsPath+url.PathEscape(o.cancel)+"/cancel", struct{}{})
	case o.endpoint == "":
		return errors.New("--endpoint and --since are required")
	default:
		job, err = client.Send[apitypes.BackfillView](ctx, r.api, http.MethodPost, client.EndpointPath(o.endpoint)+"/backfill",
			apitypes.BackfillFields{Since: o.since.at, Until: o.until.at, DryRun: o.dryRun})
	}
	if err == nil && !o.detach {
		job, err = follow(ctx, r, backfillsPath, job.Value.ID, job, describeBackfill)
	}
	if err != nil {
		return err
	}
	if job.Value.Status == "cancelled" && o.cancel == "" {
		err = errors.New("the backfill was cancelled, or its endpoint deleted")
	}
	return cmp.Or(show(r.command, r.format, job, drawBackfill), err)
}

func describeBackfill(job apitypes.BackfillView) string {
	if job.WaitingFor != "" {
		return "Waiting: " + string(job.WaitingFor)
	}
	return fmt.Sprintf("Read %d of %d records, and found %d to send", job.Scanned, job.Total, job.Queued)
}

func drawBackfill(drawn *screen, answer client.Answer[apitypes.BackfillView]) {
	job, queued := answer.Value, "Queued"
	if job.Running() {
		drawn.line("The backfill is running. `waybill backfill --follow %s` waits for it.", job.ID)
		return
	}
	if job.DryRun {
		queued = "Would queue"
	}
	drawn.table([][]string{
		{"Backfill", qualified(job.ID, job.Status)}, {"Records read", fmt.Sprint(job.Scanned, " of ", job.Total)}, {queued, fmt.Sprint(job.Queued)},
		{"Already had", fmt.Sprint(job.AlreadyHad)}, {"Duplicates", fmt.Sprint(job.Duplicates)},
		{"Not subscribed", fmt.Sprint(job.Unwanted)}, {"Invalid", fmt.Sprint(job.Invalid)},
	})
	if job.Truncated {
		drawn.line("Kafka has removed older records, so the period's first events may be missing.")
	}
}
