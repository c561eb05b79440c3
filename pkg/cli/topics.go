package cli

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/broker"
	"github.com/waybill-hq/waybill/pkg/internal/config"
	"github.com/waybill-hq/waybill/pkg/internal/document"
	"github.com/waybill-hq/waybill/pkg/internal/topic"
	"github.com/waybill-hq/waybill/topics"
)

type topicsOptions struct {
	file      string
	overrides topic.Overrides
	asJSON    bool
	apply     bool
}

func topicsCommand() *cobra.Command {
	parent := &cobra.Command{
		Use: "topics", Short: "Make Kafka's topics match their definitions", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	for use, short := range map[string]string{"plan": "Show the differences", "apply": "Create and configure topics; safe to repeat"} {
		options := topicsOptions{apply: use == "apply"}
		command := &cobra.Command{
			Use: use, Short: short, Args: cobra.NoArgs,
			RunE: func(command *cobra.Command, _ []string) error { return options.run(command) },
		}
		flags := command.Flags()
		config.AddFlags(flags, "kafka_brokers", "prefix", "log_level")
		flags.StringVarP(&options.file, "file", "f", "", "A file of definitions, in place of the built-in ones.")
		flags.Int32Var(&options.overrides.Partitions, "partitions", 0, "The partitions of every new topic.")
		flags.Int16Var(&options.overrides.Replication, "replication", 0, "The replication factor of every new topic.")
		flags.BoolVar(&options.asJSON, "json", false, "Print JSON.")
		parent.AddCommand(command)
	}
	return parent
}

func (o *topicsOptions) run(command *cobra.Command) error {
	settings, logger, err := load(command, quiet())
	if err != nil {
		return err
	}
	if count := o.overrides.Partitions; command.Flags().Changed("partitions") && (count < 1 || count > topic.MaxPartitions) {
		return fmt.Errorf("--partitions: must be from 1 to %d", topic.MaxPartitions)
	}
	if command.Flags().Changed("replication") && o.overrides.Replication < 1 {
		return fmt.Errorf("--replication: is %d, but must be 1 or more", o.overrides.Replication)
	}
	content := []byte(topics.Definitions)
	if o.file != "" {
		if content, err = document.ReadFile(o.file); err != nil {
			return err
		}
	}
	definitions, err := topic.Parse(content)
	if err != nil {
		return fmt.Errorf("%s: %w", o.file, err)
	}
	admin, err := broker.Cluster{Brokers: settings.KafkaBrokers, Prefix: settings.Prefix, Logger: logger}.Admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	ctx, cancel := context.WithTimeout(command.Context(), topic.Timeout)
	defer cancel()
	changes, err := topic.Plan(ctx, admin, settings.Prefix, definitions, o.overrides)
	if err == nil && o.apply {
		err = topic.Apply(ctx, admin, changes)
	}
	switch {
	case err != nil:
		return err
	case o.asJSON:
		return printJSON(command.OutOrStdout(), changes)
	}
	return printChanges(command.OutOrStdout(), changes)
}

func printChanges(output io.Writer, changes []topic.Change) error {
	table := tabwriter.NewWriter(output, 0, 0, 2, ' ', 0)
	if len(changes) == 0 {
		fmt.Fprintln(table, "No changes: the topics match their definitions.")
	} else {
		fmt.Fprintln(table, "TOPIC\tACTION\tDETAIL")
	}
	for _, change := range changes {
		fmt.Fprintf(table, "%s\t%s\t%s\n", change.Topic, change.Action, change.Detail)
	}
	return table.Flush()
}
