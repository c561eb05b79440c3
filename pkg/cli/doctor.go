package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/tool/doctor"
)

func doctorCommand() *cobra.Command {
	var chosen format
	var strict bool
	command := &cobra.Command{
		Use: "doctor", Short: "Check Kafka, Redis, topics, clocks, keys, SMTP and the Schema Registry, with the service's settings", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			settings, logger, err := load(command, quiet())
			if err != nil {
				return err
			}
			client := service.ConnectRedis(settings)
			defer client.Close()
			findings := doctor.Doctor{
				Settings: settings, Cluster: service.Cluster(settings, logger), Redis: client,
				ProbeEmail: func(ctx context.Context) error { return service.ProbeEmail(ctx, settings) },
			}.Examine(command.Context())
			failed := 0
			for _, finding := range findings {
				if finding.Result == doctor.Fail || strict && finding.Result == doctor.Warn {
					failed++
				}
			}
			if failed > 0 {
				err = fmt.Errorf("%s did not pass", count(failed, "check", "checks"))
			}
			return cmp.Or(show(command, chosen, findings, drawFindings), err)
		},
	}
	config.AddFlags(command.Flags())
	command.Flags().BoolVar(&strict, "strict", false, "Fail for a warning too.")
	chosen.addFlag(command)
	return command
}

func drawFindings(drawn *screen, findings []doctor.Finding) {
	rows := [][]string{{"CHECK", "RESULT", "DETAIL"}}
	for _, finding := range findings {
		rows = append(rows, []string{finding.Check, string(finding.Result), finding.Detail})
		if finding.Remedy != "" {
			rows = append(rows, []string{" ", " ", "Remedy: " + finding.Remedy})
		}
	}
	drawn.table(rows)
}
