package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/status"
)

const (
	maxTop      = 1000
	clearScreen = "\x1b[H\x1b[2J"
)

type statusOptions struct {
	format
	watch    bool
	interval time.Duration
	top      int
}

func statusCommand() *cobra.Command {
	options := statusOptions{interval: 2 * time.Second}
	command := &cobra.Command{
		Use: "status", Short: "Show each stage's members and lag, the retry topics, the DLQ, the backlogs and who is at a limit", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return options.run(command) },
	}
	flags := command.Flags()
	config.AddFlags(flags, serverKeys()...)
	flags.BoolVarP(&options.watch, "watch", "w", false, "Refresh until interrupted. With --json, print a line each time.")
	flags.Var((*durationFlag)(&options.interval), "interval", "The pause between refreshes.")
	flags.IntVar(&options.top, "top", status.DefaultTop, "The endpoints in each list of backlogs.")
	options.addFlag(command)
	return command
}

func (o *statusOptions) run(command *cobra.Command) error {
	settings, logger, err := load(command, quiet())
	switch {
	case err != nil:
		return err
	case o.top < 1 || o.top > maxTop:
		return fmt.Errorf("--top: must be from 1 to %d", maxTop)
	case o.interval < 100*time.Millisecond:
		return errors.New("--interval: must be 100ms or more")
	}
	client := service.ConnectRedis(settings)
	defer client.Close()
	source := status.Source{
		Cluster: service.Cluster(settings, logger), Ledger: ledger.Store{Client: client, Prefix: settings.Prefix},
		Registry: registry.New(client, settings.Prefix, settings.Keyring), Top: o.top,
	}
	ctx := command.Context()
	if !o.watch {
		snapshot := source.Read(ctx)
		if len(snapshot.Problems) > 0 {
			err = errors.New("the status is incomplete: " + strings.Join(snapshot.Problems, "; "))
		}
		return cmp.Or(show(command, o.format, snapshot, drawStatus), err)
	}
	for snapshot := source.Read(ctx); ctx.Err() == nil && err == nil; snapshot = source.Read(ctx) {
		if err = o.refresh(command, snapshot); err == nil {
			wait.For(ctx, o.interval)
		}
	}
	return err
}

func (o *statusOptions) refresh(command *cobra.Command, snapshot apitypes.Snapshot) error {
	if o.asJSON {
		return writeJSON(command.OutOrStdout(), snapshot)
	}
	var drawn screen
	if term.IsTerminal(int(os.Stdout.Fd())) {
		drawn.buffer.WriteString(clearScreen)
	}
	drawn.line("%s", second(snapshot.At))
	for _, problem := range snapshot.Problems {
		drawn.line("Incomplete: %s", problem)
	}
	drawStatus(&drawn, snapshot)
	drawn.line("")
	return drawn.writeTo(command.OutOrStdout())
}

func drawStatus(drawn *screen, snapshot apitypes.Snapshot) {
	if len(snapshot.Stages) > 0 {
		drawStages(drawn, snapshot.Stages)
		rows := [][]string{{"TOPIC", "DEPTH", "OLDEST"}}
		for _, depth := range append(snapshot.RetryTopics, snapshot.DeadLetters) {
			rows = append(rows, []string{depth.Topic, fmt.Sprint(depth.Records), ageOf(depth.Records, depth.OldestSeconds)})
		}
		drawn.table(rows)
		drawn.line("")
	}
	switch waiting := snapshot.Waiting; {
	case waiting.Deliveries > 0:
		drawn.line("Waiting: %s for %s.", count(waiting.Deliveries, "delivery", "deliveries"), count(waiting.Endpoints, "endpoint", "endpoints"))
		for _, stalled := range waiting.Stalled {
			drawn.line("Stalled: %s for %s, because %s.", count(stalled.Endpoints, "endpoint", "endpoints"), age(stalled.Seconds), stalled.Cause)
		}
		drawBacklogs(drawn, "LARGEST BACKLOGS", waiting.Largest)
		drawBacklogs(drawn, "OLDEST BACKLOGS", waiting.Oldest)
	case len(snapshot.Problems) == 0:
		drawn.line("Waiting: nothing.")
	}
	if len(snapshot.AtLimit) > 0 {
		rows := [][]string{{"PARTNER AT A LIMIT", "LIMIT", "LAST REACHED"}}
		for _, each := range snapshot.AtLimit {
			rows = append(rows, []string{each.PartnerID, each.Limit, second(each.ReachedAt)})
		}
		drawn.line("")
		drawn.table(rows)
	}
}

func drawStages(drawn *screen, stages []apitypes.Stage) {
	rows, members := [][]string{{"STAGE", "GROUP", "STATE", "MEMBERS", "LAG", "BEHIND"}}, [][]string{{"STAGE", "MEMBER", "HOST", "PARTITIONS"}}
	for _, stage := range stages {
		rows = append(rows, []string{stage.Role, stage.Group, stage.State, fmt.Sprint(len(stage.Members)), fmt.Sprint(stage.LagRecords), ageOf(stage.LagRecords, stage.LagSeconds)})
		for _, member := range stage.Members {
			members = append(members, []string{stage.Role, member.ID, strings.TrimPrefix(member.Host, "/"), fmt.Sprint(member.Partitions)})
		}
	}
	drawn.table(rows)
	drawn.line("")
	if len(members) > 1 {
		drawn.table(members)
		drawn.line("")
	}
}

func drawBacklogs(drawn *screen, title string, backlogs []apitypes.EndpointBacklog) {
	rows := [][]string{{title, "PARTNER", "STATUS", "WAITING", "TRIED", "OLDEST"}}
	for _, each := range backlogs {
		state := qualified(each.Status, each.StatusReason)
		if each.BreakerOpen {
			state += ", breaker open"
		}
		rows = append(rows, []string{each.EndpointID, each.PartnerID, state, fmt.Sprint(each.Deliveries), fmt.Sprint(each.Tried), age(each.OldestSeconds)})
	}
	drawn.line("")
	drawn.table(rows)
}

func ageOf(records int64, seconds *float64) string {
	switch {
	case records == 0:
		return ""
	case seconds == nil:
		return "unknown"
	}
	return age(*seconds)
}
