package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/dedupe"
	"github.com/waybill-hq/waybill/pkg/internal/store/ledger"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/tool/backup"
)

func restoreCommand() *cobra.Command {
	var restore backup.Restore
	var chosen format
	command := &cobra.Command{
		Use: "restore FILE", Short: "Bring an installation back after Redis has lost data", Args: cobra.ExactArgs(1),
		Long: "Adds from a backup, or with - from standard input, what Redis lacks, and rebuilds missing ledgers from Kafka.\n" +
			"It keeps what Redis has, unless the backup is newer, and is safe to repeat. Running processes go on by themselves afterwards.",
		RunE: func(command *cobra.Command, arguments []string) error {
			report, err := runRestore(command, &restore, arguments[0])
			switch {
			case err != nil:
				return err
			case chosen.asJSON:
				return printJSON(command.OutOrStdout(), report)
			}
			return printRestore(command.OutOrStdout(), report)
		},
	}
	flags := command.Flags()
	config.AddFlags(flags, slices.Concat(config.KafkaKeys, config.RedisKeys, []string{"prefix", "encryption_key", "dedupe_window", "log_level"})...)
	flags.BoolVar(&restore.DryRun, "dry-run", false, "Show what would be restored, and write nothing.")
	flags.BoolVar(&restore.AllLedgers, "all-ledgers", false, "Rebuild the ledgers that Redis has too, as when it was started from an old copy. The senders must be stopped.")
	flags.BoolVar(&restore.OtherKafka, "other-kafka", false, "Allow topics other than those that the backup was made with.")
	flags.Var((*durationFlag)(&restore.Reread), "reread", "With --other-kafka, how much of its inputs fan-out reads again. It must cover the mirror's lag and fan-out's own. The default is the dedupe window.")
	chosen.addFlag(command)
	return command
}

func runRestore(command *cobra.Command, restore *backup.Restore, path string) (*backup.Report, error) {
	settings, logger, err := load(command, quiet())
	if err != nil {
		return nil, err
	}
	if settings.Keyring.Empty() {
		return nil, errors.New("WAYBILL_ENCRYPTION_KEY is required, with the key that the installation had when the backup was made")
	}
	input := command.InOrStdin()
	if path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer opened.Close()
		input = opened
	}
	file, err := backup.Read(input)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	redis := service.ConnectRedis(settings)
	defer redis.Close()
	restore.Cluster, restore.Keyring = service.Cluster(settings, logger), settings.Keyring
	restore.Registry, restore.Ledger = registry.New(redis, settings.Prefix, settings.Keyring), ledger.Store{Client: redis, Prefix: settings.Prefix}
	restore.Dedupe = dedupe.Store{Client: redis, Prefix: settings.Prefix, Window: settings.DedupeWindow}
	shown := newProgress(command)
	defer shown.end()
	restore.Progress = func(what string, done, total int64) {
		if total > 0 {
			what += fmt.Sprintf(": %d of %d records", done, total)
		}
		shown.set("%s", what)
	}
	return restore.Run(command.Context(), file)
}

const bringBackAdvice = `Each has a paused stand-in, so its deliveries wait, new ones included, for as long as its policy's hold. To bring one back,
restore a newer backup, or check its partner's profile and then give it its URL, secret and types:
  PATCH /v1/webhook_endpoints/ID {"url": "…", "secret": "…", "expire_old_secret": true, "types": ["…"], "status": "active"}
Delete one that is no longer wanted.
`

func printRestore(output io.Writer, report *backup.Report) error {
	table := tabwriter.NewWriter(output, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Backup of\t%s\n", text.Time(report.BackupCreatedAt))
	fmt.Fprintf(table, "Added\t%s\n", describeCounts(report.Added))
	fmt.Fprintf(table, "Ledgers rebuilt\t%d, with %d waiting deliveries\n", len(report.Rebuilt), report.Waiting)
	if report.Reread > 0 {
		fmt.Fprintf(table, "Fan-out will read\t%d input records, and make the deliveries that are missing\n", report.Reread)
	}
	if report.TooOld > 0 {
		fmt.Fprintf(table, "Taken as finished\t%d deliveries older than the retention of the outcomes topic\n", report.TooOld)
	}
	list := func(title, lastColumn string, endpoints []backup.Endpoint, last func(backup.Endpoint) string) {
		fmt.Fprintf(table, "\n%s\nENDPOINT\tPARTNER\tWAITING\t%s\n", title, lastColumn)
		for _, each := range endpoints {
			waiting := "?"
			if each.Waiting != nil {
				waiting = strconv.Itoa(*each.Waiting)
			}
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", each.ID, text.Printable(each.PartnerID), waiting, text.Printable(text.Excerpt(last(each), 200)))
		}
	}
	if len(report.Unknown) > 0 {
		list("Kafka knows these endpoints, and the backup does not:", "TYPES SEEN", report.Unknown, func(each backup.Endpoint) string { return strings.Join(each.Types, ", ") })
		fmt.Fprint(table, bringBackAdvice)
	}
	if len(report.Stopped) > 0 {
		list("These endpoints get nothing until someone acts:", "WHY", report.Stopped, func(each backup.Endpoint) string { return each.Why })
	}
	if report.DryRun {
		fmt.Fprintln(table, "\nThis was a dry run: nothing was written.")
	}
	return table.Flush()
}
