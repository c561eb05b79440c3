package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
	"github.com/waybill-hq/waybill/pkg/internal/tool/eventfile"
)

// longFileEvents is the count beyond which a terminal gets a progress bar.
const longFileEvents = 1000

var errInterrupted = errors.New("interrupted")

type publishOptions struct {
	format
	checkOnly bool
}

// publication is what came of one file.
type publication struct {
	Events    int      `json:"events"`
	Published int      `json:"published"`
	IDs       []string `json:"ids"`
	eventfile.Report
}

func publishCommand() *cobra.Command {
	var options publishOptions
	command := &cobra.Command{
		Use: "publish FILE", Short: "Publish the events in a file, or in standard input for -", Args: cobra.ExactArgs(1),
		Long: "Publish one JSON event, an array of them, or JSON Lines, from FILE or from standard input for -.\n" +
			"The whole file is checked first, and nothing is published if any line is bad.\n" +
			"An unknown partner, a type that no endpoint wants and a misspelled member are warnings, which stop nothing.",
		RunE: func(command *cobra.Command, arguments []string) error { return options.run(command, arguments[0]) },
	}
	flags := command.Flags()
	config.AddFlags(flags, config.ClientKeys...)
	flags.BoolVar(&options.checkOnly, "check", false, "Check the file, and publish nothing.")
	options.addFlag(command)
	return command
}

func (o *publishOptions) run(command *cobra.Command, path string) error {
	settings, _, err := load(command, quiet())
	if err != nil {
		return err
	}
	file, err := awaitEventFile(command.Context(), command.InOrStdin(), path)
	if err != nil {
		return err
	}
	job := publishJob{api: clientOf(settings), file: file, terminal: io.Discard}
	if len(file.Entries) > longFileEvents && term.IsTerminal(int(os.Stderr.Fd())) {
		job.terminal = os.Stderr
	}
	result := publication{Events: len(file.Entries) + file.ProblemCount}
	err = job.check(command.Context())
	result.Report = file.Report
	if result.ProblemCount > 0 {
		err = errors.Join(fmt.Errorf("nothing was published, because %s did not pass the check", countEvents(result.ProblemCount)), err)
	}
	if !o.asJSON {
		// The warnings come before the publishing, so that whoever sees them can still stop a long file.
		var drawn screen
		drawReport(&drawn, result.Report)
		err = errors.Join(err, drawn.writeTo(command.ErrOrStderr()))
	}
	if err == nil && !o.checkOnly {
		result.IDs, err = job.publish(command.Context())
		result.Published = len(result.IDs)
	}
	if o.asJSON {
		return errors.Join(err, printJSON(command.OutOrStdout(), result))
	}
	switch {
	case err != nil:
	case o.checkOnly && result.WarningCount > 0:
		_, err = fmt.Fprintf(command.OutOrStdout(), "Checked %s, and found no problem, but %s.\n",
			countEvents(result.Events), count(result.WarningCount, "warning", "warnings"))
	case o.checkOnly:
		_, err = fmt.Fprintf(command.OutOrStdout(), "Checked %s, and found no problem.\n", countEvents(result.Events))
	case result.Published == 1:
		_, err = fmt.Fprintf(command.OutOrStdout(), "Published 1 event, with the id %s.\n", text.Printable(result.IDs[0]))
	default:
		_, err = fmt.Fprintf(command.OutOrStdout(), "Published %s.\n", countEvents(result.Published))
	}
	return err
}

func countEvents(number int) string { return count(number, "event", "events") }

// awaitEventFile returns at a signal even while it waits for a terminal or a pipe. Such a read cannot be interrupted, and ends with the process.
func awaitEventFile(ctx context.Context, input io.Reader, path string) (*eventfile.File, error) {
	var file *eventfile.File
	done := make(chan error, 1)
	go func() {
		var err error
		file, err = readEventFile(ctx, input, path)
		done <- err
	}()
	select {
	case err := <-done:
		if ctx.Err() == nil {
			return file, err
		}
	case <-ctx.Done():
	}
	return nil, fmt.Errorf("nothing was published: %w", errInterrupted)
}

func readEventFile(ctx context.Context, input io.Reader, path string) (*eventfile.File, error) {
	name := "standard input"
	if path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer opened.Close()
		input, name = opened, path
	}
	file, err := eventfile.Read(ctx, input)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", name, err)
	case len(file.Entries)+file.ProblemCount == 0:
		return nil, fmt.Errorf("%s has no events", name)
	}
	return file, nil
}

type publishJob struct {
	api  client.Client
	file *eventfile.File
	// terminal is where progress is drawn.
	terminal io.Writer
}

// check adds to the file's report what only the service can see, such as a breach of a type's schema or an unknown partner.
func (j publishJob) check(ctx context.Context) error {
	if j.api.Key == "" {
		return errors.New("WAYBILL_API_KEY is required: an operator's key, or a partner's with the scope events:write")
	}
	return j.eachBatch("Checking  ", func(entries []eventfile.Entry, events [][]byte) error {
		checked, err := j.api.CheckEvents(ctx, events)
		if ctx.Err() != nil {
			return fmt.Errorf("nothing was published: %w", errInterrupted)
		}
		for _, each := range checked.Refused {
			j.file.AddProblem(eventfile.Problem{Line: entries[each.Index].Line, Message: each.Message})
		}
		for _, each := range checked.Warnings {
			j.file.AddWarning(eventfile.Warning{Line: entries[each.Index].Line, Events: each.Events, Message: each.Message, Suggestion: each.Suggestion})
		}
		return err
	})
}

// publish sends one batch at a time, so that a document's events keep the file's order.
func (j publishJob) publish(ctx context.Context) (ids []string, err error) {
	err = j.eachBatch("Publishing", func(entries []eventfile.Entry, events [][]byte) error {
		if err := j.api.PublishEvents(ctx, events); err != nil {
			if ctx.Err() != nil {
				err = errInterrupted
			}
			return fmt.Errorf("stopped at line %d after %s, and some of the next %d may be published too: %w",
				entries[0].Line, countEvents(len(ids)), len(entries), err)
		}
		for _, entry := range entries {
			ids = append(ids, entry.ID)
		}
		return nil
	})
	return ids, err
}

func (j publishJob) eachBatch(title string, handle func([]eventfile.Entry, [][]byte) error) error {
	bar := progressbar.NewOptions(len(j.file.Entries), progressbar.OptionSetWriter(j.terminal), progressbar.OptionSetDescription(title),
		progressbar.OptionShowCount(), progressbar.OptionSetWidth(30), progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionThrottle(50*time.Millisecond))
	defer fmt.Fprintln(j.terminal)
	for entries, events := range j.file.Batches() {
		if err := handle(entries, events); err != nil {
			return err
		}
		_ = bar.Add(len(entries)) // A bar that cannot be drawn is no reason to stop.
	}
	return nil
}
