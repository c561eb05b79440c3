package cli

import (
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
)

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "serve", Short: "Run the service on Kafka and Redis", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			settings, logger, err := load(command, nil)
			if err != nil {
				return err
			}
			listener, err := net.Listen("tcp", settings.Listen)
			if err != nil {
				return fmt.Errorf("WAYBILL_LISTEN: %w", err)
			}
			return service.Run(command.Context(), settings, listener, logger)
		},
	}
	config.AddFlags(command.Flags())
	return command
}
