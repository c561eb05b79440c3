package cli

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/tool/bench"
)

func benchCommand() *cobra.Command {
	var options bench.Options
	var chosen format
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
			case chosen.asJSON:
				return printJSON(command.OutOrStdout(), result)
			}
			return printBench(command.OutOrStdout(), result)
		},
	}
	flags := command.Flags()
	config.AddFlags(flags, slices.Concat(config.KafkaKeys, config.RedisKeys, []string{"max_in_flight", "max_in_flight_mib", "payload_cache_mib", "log_level"})...)
	flags.IntVar(&options.Events, "events", 200_000, "Events to time.")
	flags.IntVar(&options.Endpoints, "endpoints", 20, "Endpoints, each of its own partner.")
	flags.IntVar(&options.Documents, "documents", 10_000, "Documents that the events are spread over.")
	flags.StringSliceVar(&options.Cases, "cases", nil, "What to measure after throughput: "+strings.Join(bench.CaseNames(), ", ")+".")
	flags.StringSliceVar(&options.Loads, "loads", nil, "What the case neighbours measures beside, if not everything: "+strings.Join(bench.LoadNames(), ", ")+".")
	flags.DurationVar(&options.Duration, "duration", 10*time.Second, "How long each steady load lasts.")
	flags.StringVar(&profilePath, "cpu-profile", "", "A file to write a CPU profile of the pipeline to.")
	chosen.addFlag(command)
	return command
}

func printBench(output io.Writer, result bench.Result) error {
	table := tabwriter.NewWriter(output, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%d events of about %d bytes, %d endpoints, %d documents.\n", result.Events, result.BodyBytes, result.Endpoints, result.Documents)
	fmt.Fprintf(table, "All arrived signed, unchanged and in order, with %d repeats.\n\nCASE\tMEASURE\tVALUE\tAIM\n", result.Repeats)
	for _, figure := range result.Figures {
		aim := ""
		if figure.AtLeast != nil {
			aim = "at least " + rounded(*figure.AtLeast)
		} else if figure.AtMost != nil {
			aim = "at most " + rounded(*figure.AtMost)
		}
		if figure.Missed() {
			aim += ": missed"
		}
		fmt.Fprintf(table, "%s\t%s\t%s %s\t%s\n", figure.Case, figure.Measure, rounded(figure.Value), figure.Unit, aim)
	}
	return table.Flush()
}

func rounded(value float64) string {
	switch {
	case value >= 100:
		return strconv.FormatFloat(value, 'f', 0, 64)
	case value >= 10:
		return strconv.FormatFloat(value, 'f', 1, 64)
	}
	return strconv.FormatFloat(value, 'f', 2, 64)
}
