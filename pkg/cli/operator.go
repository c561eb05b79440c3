package cli

import "github.com/spf13/cobra"

// operatorCommands are those with which the people on call see and repair an installation.
func operatorCommands() []*cobra.Command {
	return []*cobra.Command{
		topicsCommand(), statusCommand(), doctorCommand(), traceCommand(), dlqCommand(), endpointsCommand(), backfillCommand(), applyCommand(),
	}
}
