package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/tool/inputcheck"
)

const (
	// catalogTimeout is how long the check waits for a Redis that it can do without.
	catalogTimeout = 10 * time.Second
	// shownEventLetters keeps a large event from filling the screen. --json has all of it.
	shownEventLetters = 2000
)

func inputsCommand() *cobra.Command {
	var chosen format
	var records int
	check := &cobra.Command{
		Use: "check", Short: "Show the event that each input's latest records would become, and publish nothing", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if records < 1 || records > inputcheck.MaxRecords {
				return fmt.Errorf("--records: must be from 1 to %d", inputcheck.MaxRecords)
			}
			settings, logger, err := load(command, quiet())
			if err != nil {
				return err
			}
			reports, err := checkInputs(command.Context(), settings, logger, records)
			if err != nil {
				return err
			}
			return cmp.Or(show(command, chosen, reports, drawInputs), inputsVerdict(reports))
		},
	}
	config.AddFlags(check.Flags())
	check.Flags().IntVar(&records, "records", 5, "How many records of each input to show.")
	chosen.addFlag(check)
	return parentCommand("inputs", "Work with the further topics of WAYBILL_INPUTS_FILE", check)
}

func checkInputs(ctx context.Context, settings config.Settings, logger *zap.Logger, records int) (_ []inputcheck.Input, err error) {
	if len(settings.Inputs) == 0 {
		return nil, errors.New("there is no input to check; name a file of them with --inputs-file or WAYBILL_INPUTS_FILE")
	}
	redis := service.ConnectRedis(settings)
	defer redis.Close()
	checker := inputcheck.Checker{Inputs: settings.Inputs, Registry: registry.New(redis, settings.Prefix, settings.Keyring)}
	if checker.Client, err = service.Cluster(settings, logger).Client(); err != nil {
		return nil, err
	}
	defer checker.Client.Close()
	if settings.SchemaRegistry.URL != "" {
		if checker.SchemaRegistry, err = confluent.New(settings.SchemaRegistry, settings.Roots); err != nil {
			return nil, err
		}
	}
	limited, cancel := context.WithTimeout(ctx, catalogTimeout)
	defer cancel()
	if err := checker.Registry.Sync(limited); errors.Is(err, registry.ErrLost) {
		logger.Warn("Redis has no registry, as before a first start, so events are not checked against the catalog and the partners")
	} else if err != nil {
		logger.Warn("Redis cannot be read, so events are not checked against the catalog and the partners", zap.Error(err))
	}
	return checker.Check(ctx, records), ctx.Err()
}

func inputsVerdict(reports []inputcheck.Input) error {
	failed := 0
	for _, input := range reports {
		bad := input.Problem != ""
		for _, record := range input.Records {
			bad = bad || record.Result == inputcheck.Invalid || record.Result == inputcheck.Waiting
		}
		if bad {
			failed++
		}
	}
	if failed > 0 {
		return fmt.Errorf("%s did not pass", count(failed, "input", "inputs"))
	}
	return nil
}

func drawInputs(drawn *screen, reports []inputcheck.Input) {
	for index, input := range reports {
		if index > 0 {
			drawn.line("")
		}
		drawn.line("%s", input.Topic)
		if len(input.Records) == 0 {
			drawn.line("  %s", cmp.Or(input.Problem, "it has no records yet"))
		}
		for _, record := range input.Records {
			drawn.line("  partition %d offset %d, %s: %s", record.Partition, record.Offset, second(record.Timestamp), record.Result)
			drawn.line("    %s", clip(cmp.Or(record.Cause, string(record.Event)), shownEventLetters))
			for _, warning := range record.Warnings {
				drawn.line("    warning: %s", warning)
			}
		}
	}
}
