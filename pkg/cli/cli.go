// Package cli is the waybill command.
package cli

import (
	// Filters can name time zones, and the image has no files of them.
	_ "time/tzdata"

	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/version"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/service/headroom"
)

// Main runs the command with the given arguments, and returns its exit status.
// SIGINT or SIGTERM stops it cleanly, and a second one at once.
func Main(arguments []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	var background sync.WaitGroup
	background.Go(func() { headroom.Keep(ctx) })

	root := &cobra.Command{
		Use: "waybill", Short: "Waybill delivers events from Kafka to partners as signed webhooks, in order.",
		Version: version.Number, SilenceUsage: true, SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), devCommand(), benchCommand(), versionCommand())
	root.AddCommand(publishCommand(), inputsCommand(), listenCommand(), backupCommand(), restoreCommand())
	root.AddCommand(topicsCommand(), statusCommand(), doctorCommand(), traceCommand(), dlqCommand(), endpointsCommand(), backfillCommand(), applyCommand())
	root.SetArgs(append([]string{}, arguments...))
	err := root.ExecuteContext(ctx)
	stop()
	background.Wait()
	if err != nil {
		fmt.Fprintln(os.Stderr, "waybill:", err)
		return 1
	}
	return 0
}

// load reads the settings that the command has flags for.
func load(command *cobra.Command, defaults map[string]string) (config.Settings, *zap.Logger, error) {
	settings, warnings, err := config.Load(config.Input{Flags: command.Flags(), Environment: os.Environ(), Defaults: defaults})
	if err != nil {
		return settings, nil, err
	}
	logger := service.NewLogger(settings, command.ErrOrStderr())
	service.LogRedisTo(logger)
	for _, warning := range warnings {
		logger.Warn(warning)
	}
	return settings, logger, nil
}

// quiet are the defaults of the commands that a person watches.
func quiet() map[string]string { return map[string]string{"log_format": "text", "log_level": "warn"} }

// serverKeys are the settings of a command that goes to Kafka and Redis directly.
func serverKeys(more ...string) []string {
	return slices.Concat(config.KafkaKeys, config.RedisKeys, []string{"log_level"}, more)
}

// parentCommand only holds others. Without its RunE, cobra would take an unknown one for a success.
func parentCommand(use, short string, children ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	parent.AddCommand(children...)
	return parent
}
