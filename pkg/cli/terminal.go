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

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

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
	command *cobra.Command
	last    time.Time
	drawn   bool
}

func newProgress(command *cobra.Command) *progress {
	return &progress{command: command, last: time.Now()}
}

func (p *progress) set(format string, arguments ...any) {
	switch onTerminal := term.IsTerminal(int(os.Stderr.Fd())); {
	case onTerminal && time.Since(p.last) > 100*time.Millisecond:
		p.command.PrintErr("\r\x1b[K" + clip(text.Printable(fmt.Sprintf(format, arguments...)), 79))
		p.last, p.drawn = time.Now(), true
	case time.Since(p.last) > 3*time.Second:
		p.command.PrintErrln(text.Printable(fmt.Sprintf(format, arguments...)))
		p.last = time.Now()
	}
}

func (p *progress) end() {
	if p.drawn {
		p.command.PrintErr("\r\x1b[K")
	}
}
