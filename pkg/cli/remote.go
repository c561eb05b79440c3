package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/waybill-hq/waybill/pkg/internal/client"
	"github.com/waybill-hq/waybill/pkg/internal/config"
	"github.com/waybill-hq/waybill/pkg/internal/text"
	"github.com/waybill-hq/waybill/pkg/internal/wait"
)

// remote is one run of a command that calls the API.
type remote struct {
	format
	command   *cobra.Command
	api       client.Client
	arguments []string
}

func remoteCommand(use, short string, arguments cobra.PositionalArgs, run func(context.Context, remote) error) *cobra.Command {
	var chosen format
	command := &cobra.Command{
		Use: use, Short: short, Args: arguments,
		RunE: func(command *cobra.Command, arguments []string) error {
			settings, _, err := load(command, quiet())
			if err != nil {
				return err
			}
			if settings.APIKey == "" {
				return errors.New("WAYBILL_API_KEY is required: an operator's key, such as the service's WAYBILL_OPERATOR_KEY")
			}
			return run(command.Context(), remote{chosen, command, clientOf(settings), arguments})
		},
	}
	config.AddFlags(command.Flags(), config.ClientKeys...)
	chosen.addFlag(command)
	return command
}

func clientOf(settings config.Settings) client.Client {
	return client.Client{URL: settings.URL, Key: settings.APIKey, TLS: settings.APITLS.Client()}
}

// note goes to standard error, so that standard output stays one table or one JSON value.
func (r remote) note(format string, arguments ...any) {
	r.command.PrintErrln(text.Printable(fmt.Sprintf(format, arguments...)))
}

func interactive() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd()))
}

func (r remote) confirm(ctx context.Context, question string) error {
	r.command.PrintErr(question + " [y/N] ")
	answers := make(chan string, 1)
	// A read from the terminal cannot be interrupted. After a signal it ends with the process.
	go func() {
		answer, _ := bufio.NewReader(r.command.InOrStdin()).ReadString('\n') // The end of the input is a no.
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("nothing was changed")
}

// progress rewrites one line on a terminal, and elsewhere prints a line every few seconds.
type progress struct {
	remote
	last  time.Time
	drawn bool
}

func (r remote) progress() *progress { return &progress{remote: r, last: time.Now()} }

func (p *progress) set(format string, arguments ...any) {
	switch onTerminal := term.IsTerminal(int(os.Stderr.Fd())); {
	case onTerminal && time.Since(p.last) > 100*time.Millisecond:
		p.command.PrintErr("\r\x1b[K" + clip(text.Printable(fmt.Sprintf(format, arguments...)), 79))
		p.last, p.drawn = time.Now(), true
	case time.Since(p.last) > 3*time.Second:
		p.note(format, arguments...)
		p.last = time.Now()
	}
}

func (p *progress) end() {
	if p.drawn {
		p.command.PrintErr("\r\x1b[K")
	}
}

// follow polls a job until it has ended.
func (r remote) follow(ctx context.Context, path string, job client.Answer[client.Job], describe func(client.Job) string) (_ client.Answer[client.Job], err error) {
	shown, id := r.progress(), job.Value.ID
	defer shown.end()
	for job.Value.Status == "running" {
		shown.set("%s", describe(job.Value))
		wait.For(ctx, 200*time.Millisecond)
		if job, err = client.Get[client.Job](ctx, r.api, path+id); err != nil {
			return job, fmt.Errorf("stopped following %s, which the service carries on: %w", id, err)
		}
	}
	return job, nil
}
