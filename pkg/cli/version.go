package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/version"
)

func versionCommand() *cobra.Command {
	var chosen format
	command := &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{version.Number, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			if chosen.asJSON {
				return printJSON(command.OutOrStdout(), build)
			}
			_, err := fmt.Fprintf(command.OutOrStdout(), "waybill %s (%s, %s)\n", build.Version, build.Go, build.Platform)
			return err
		},
	}
	chosen.addFlag(command)
	return command
}
