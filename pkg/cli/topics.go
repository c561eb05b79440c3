package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/store/status"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

type topicsOptions struct {
	format
	file       string
	planner    topic.Planner
	principals topic.Principals
	dryRun     bool
}

func topicsCommand() *cobra.Command {
	return parentCommand("topics", "Make Kafka's topics and ACLs match their definitions",
		topicsSubcommand("plan", "Show the differences"),
		topicsSubcommand("apply", "Create, configure and grow topics, and grant ACLs; safe to repeat"))
}

func topicsSubcommand(use, short string) *cobra.Command {
	options := topicsOptions{dryRun: use == "plan", planner: topic.Planner{Idle: time.Minute}}
	command := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return options.run(command) },
	}
	flags := command.Flags()
	config.AddFlags(flags, serverKeys("inputs_file")...)
	flags.StringVarP(&options.file, "file", "f", "", "A file of definitions, in place of the built-in ones.")
	flags.Int32Var(&options.planner.Partitions, "partitions", 0, "The partitions of every topic.")
	flags.BoolVar(&options.planner.MayGrow, "add-partitions", false, "Give more partitions to the topics that have too few, where that is safe.")
	flags.Int16Var(&options.planner.Replication, "replication", 0, "The replication factor of every new topic.")
	flags.StringArrayVar(&options.principals.Producers, "producer-principal", nil, "A principal, such as User:orders, to allow to publish events. Repeatable.")
	flags.StringArrayVar(&options.principals.Services, "service-principal", nil, "A principal to allow to run Waybill. Repeatable.")
	flags.Var((*durationFlag)(&options.planner.Idle), "idle", "How long an input topic must have gone without a record to get more partitions.")
	flags.BoolVar(&options.planner.MayShorten, "shorten-retention", false, "Allow a shorter retention, which deletes the older records.")
	flags.Var((*durationFlag)(&options.planner.LongestWait), "longest-wait", "The longest hold and retry schedule to allow for, in place of the policies' own.")
	if !options.dryRun {
		flags.BoolVar(&options.dryRun, "dry-run", false, "Change nothing, as plan.")
	}
	options.addFlag(command)
	return command
}

func (o *topicsOptions) run(command *cobra.Command) error {
	settings, logger, err := load(command, quiet())
	if err != nil {
		return err
	}
	planner := o.planner
	if command.Flags().Changed("partitions") && (planner.Partitions < 1 || planner.Partitions > topic.MaxPartitions) {
		return fmt.Errorf("--partitions: must be from 1 to %d", topic.MaxPartitions)
	}
	if command.Flags().Changed("replication") && planner.Replication < 1 {
		return fmt.Errorf("--replication: is %d, but must be 1 or more", planner.Replication)
	}
	if planner.Definitions, err = o.definitions(); err != nil {
		return err
	}
	cluster := service.Cluster(settings, logger)
	if planner.Admin, err = cluster.Admin(); err != nil {
		return err
	}
	defer planner.Admin.Close()
	planner.Prefix, planner.Inputs = settings.Prefix, settings.Inputs.Topics()
	planner.Demand = func(ctx context.Context) (topic.Demand, error) { return readDemand(ctx, settings) }

	ctx, cancel := context.WithTimeout(command.Context(), 2*topic.Timeout)
	defer cancel()
	changes, err := planner.Plan(ctx)
	if err == nil && !o.dryRun {
		err = topic.Apply(ctx, planner.Admin, changes)
	}
	if err != nil && !errors.Is(err, topic.ErrRefused) {
		return err
	}
	return cmp.Or(show(command, o.format, changes, drawChanges), topic.Refused(changes))
}

func (o *topicsOptions) definitions() (topic.Definitions, error) {
	definitions := topic.BuiltIn()
	if o.file != "" {
		content, err := decode.ReadFile(o.file)
		if err != nil {
			return definitions, err
		}
		if definitions, err = topic.Parse(content); err != nil {
			return definitions, fmt.Errorf("%s: %w", o.file, err)
		}
	}
	definitions.ACLs.Producers = append(definitions.ACLs.Producers, o.principals.Producers...)
	definitions.ACLs.Services = append(definitions.ACLs.Services, o.principals.Services...)
	return definitions, definitions.ACLs.Validate()
}

func readDemand(ctx context.Context, settings config.Settings) (topic.Demand, error) {
	client := service.ConnectRedis(settings)
	defer client.Close()
	objects := registry.New(client, settings.Prefix, settings.Keyring)
	waiting, err := status.Source{Ledger: ledger.Store{Client: client, Prefix: settings.Prefix}, Registry: objects, Top: 1}.Waiting(ctx, 0)
	if errors.Is(err, status.ErrNoRegistry) {
		err = nil
	}
	demand := topic.DemandOf(objects)
	for _, oldest := range waiting.Oldest {
		demand.OldestWaiting = time.Duration(oldest.OldestSeconds * float64(time.Second))
	}
	return demand, err
}

func drawChanges(drawn *screen, changes []topic.Change) {
	if len(changes) == 0 {
		drawn.line("No changes: the topics match their definitions.")
		return
	}
	rows := [][]string{{"TOPIC", "ACTION", "DETAIL"}}
	var remedies []string
	topicsOf := map[string][]string{}
	for _, change := range changes {
		rows = append(rows, []string{change.Topic, string(change.Action), change.Detail})
		if change.Remedy == "" {
			continue
		}
		if topicsOf[change.Remedy] == nil {
			remedies = append(remedies, change.Remedy)
		}
		topicsOf[change.Remedy] = append(topicsOf[change.Remedy], change.Topic)
	}
	drawn.table(rows)
	if len(remedies) > 0 {
		drawn.line("")
	}
	for _, remedy := range remedies {
		if topics := topicsOf[remedy]; len(topics) == 1 {
			drawn.line("%s: %s", topics[0], remedy)
		} else {
			drawn.line("%s and %d more: %s", topics[0], len(topics)-1, remedy)
		}
	}
}
