package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

type exportResult struct {
	File        string `json:"file"`
	DeadLetters int    `json:"dead_letters"`
}

func dlqExportCommand() *cobra.Command {
	var filter letterFilter
	var path string
	command := remoteCommand("export", "Write dead letters with their content as JSON Lines, oldest first", cobra.NoArgs, func(ctx context.Context, r remote) error {
		filter.noteReach(r)
		if path == "" || path == "-" {
			_, err := r.export(ctx, r.command.OutOrStdout(), filter, r.asJSON)
			return err
		}
		// An earlier export may be all that is left of its letters, and these hold partners' data.
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		written, err := r.export(ctx, file, filter, false)
		if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
			return errors.Join(err, os.Remove(path))
		}
		return show(r.command, r.format, exportResult{path, written}, func(drawn *screen, result exportResult) {
			drawn.line("Wrote %s to %s.", count(result.DeadLetters, "dead letter", "dead letters"), result.File)
		})
	})
	filter.addFlags(command)
	command.Flags().StringVarP(&path, "output", "o", "", "A new file to write, in place of standard output.")
	return command
}

// export holds one page at a time.
func (r remote) export(ctx context.Context, output io.Writer, filter letterFilter, asArray bool) (written int, _ error) {
	buffered, shown, query := bufio.NewWriter(output), newProgress(r.command), filter.query()
	defer shown.end()
	query["content"], query["order"] = "true", "oldest"
	punctuate := func(mark string) {
		if asArray {
			fmt.Fprint(buffered, mark)
		}
	}
	punctuate("[")
	for letter, err := range r.letters(ctx, query) {
		if written > 0 {
			punctuate(",")
		}
		if err == nil {
			err = writeJSON(buffered, letter)
		}
		if err != nil {
			return written, errors.Join(err, buffered.Flush())
		}
		written++
		shown.set("Exported %d", written)
	}
	punctuate("]\n")
	return written, buffered.Flush()
}
