package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

// remote is one run of a command that calls the API.
type remote struct {
	format
	command   *cobra.Command
	api       client.Client
	arguments []string
}

func remoteCommand(use, short string, arguments cobra.PositionalArgs, run func(context.Context, remote) error) *cobra.Command {
	var chosen format
	command := &cobra.Command{
		Use: use, Short: short, Args: arguments,
		RunE: func(command *cobra.Command, arguments []string) error {
			settings, _, err := load(command, quiet())
			if err != nil {
				return err
			}
			if settings.APIKey == "" {
				return errors.New("WAYBILL_API_KEY is required: an operator's key, such as the service's WAYBILL_OPERATOR_KEY")
			}
			return run(command.Context(), remote{chosen, command, clientOf(settings), arguments})
		},
	}
	config.AddFlags(command.Flags(), config.ClientKeys...)
	chosen.addFlag(command)
	return command
}

func clientOf(settings config.Settings) client.Client {
	return client.Client{URL: settings.URL, Key: settings.APIKey, TLS: settings.APITLS.Client()}
}

// note goes to standard error, so that standard output stays one table or one JSON value.
func (r remote) note(format string, arguments ...any) {
	r.command.PrintErrln(text.Printable(fmt.Sprintf(format, arguments...)))
}

// runner is a replay or a backfill.
type runner interface{ Running() bool }

// follow polls a job until it has ended.
func follow[Job runner](ctx context.Context, r remote, path, id string, job client.Answer[Job], describe func(Job) string) (_ client.Answer[Job], err error) {
	shown := newProgress(r.command)
	defer shown.end()
	for job.Value.Running() {
		shown.set("%s", describe(job.Value))
		wait.For(ctx, 200*time.Millisecond)
		if job, err = client.Get[Job](ctx, r.api, path+id); err != nil {
			return job, fmt.Errorf("stopped following %s, which the service carries on: %w", id, err)
		}
	}
	return job, nil
}
