package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/bench"
	"github.com/waybill-hq/waybill/pkg/internal/config"
)

func benchCommand() *cobra.Command {
	var options bench.Options
	var asJSON bool
	var profilePath string
	command := &cobra.Command{
		Use: "bench", Short: "Measure the pipeline on your Kafka and Redis, beside a loop that only signs and posts", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			settings, logger, err := load(command, quiet())
			if err == nil {
				err = options.Validate()
			}
			if err != nil {
				return err
			}
			if profilePath != "" {
				file, err := os.Create(profilePath)
				if err != nil {
					return err
				}
				defer file.Close()
				options.Profile = file
			}
			result, err := bench.Run(command.Context(), settings, options, logger, func(stage string) { command.PrintErrln(stage + "...") })
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(command.OutOrStdout(), result)
			}
			_, err = fmt.Fprintf(command.OutOrStdout(), `
%d events of about %d bytes, %d endpoints, %d documents.
All arrived signed, unchanged and in order, with %d repeats.

LOOP      DELIVERIES/S  RATIO
bare      %12.0f   1.00
pipeline  %12.0f   %.2f
`, result.Events, result.BodyBytes, result.Endpoints, result.Documents, result.Repeats, result.BarePerSecond, result.PipelinePerSecond, result.Ratio)
			return err
		},
	}
	flags := command.Flags()
	config.AddFlags(flags, "kafka_brokers", "redis_url", "max_in_flight", "payload_cache_mib", "log_level")
	flags.IntVar(&options.Events, "events", 200_000, "Events to time.")
	flags.IntVar(&options.Endpoints, "endpoints", 20, "Endpoints, each of its own partner.")
	flags.IntVar(&options.Documents, "documents", 10_000, "Documents that the events are spread over.")
	flags.StringVar(&profilePath, "cpu-profile", "", "A file to write a CPU profile of the pipeline to.")
	flags.BoolVar(&asJSON, "json", false, "Print JSON.")
	return command
}
