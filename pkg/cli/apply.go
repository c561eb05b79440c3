package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/tool/manifest"
)

type applyOptions struct {
	file                     string
	dryRun, yes, showSecrets bool
}

type applyResult struct {
	Changes []*manifest.Change `json:"changes"`
	Applied int                `json:"applied"`
}

func applyCommand() *cobra.Command {
	var options applyOptions
	command := remoteCommand("apply -f FILE", "Make profiles, event types, partners and endpoints match a YAML file", cobra.NoArgs, options.run)
	flags := command.Flags()
	flags.StringVarP(&options.file, "file", "f", "", "The file. Secrets are written in it as ${NAME}, and come from the environment.")
	flags.BoolVar(&options.dryRun, "dry-run", false, "Show the diff, and change nothing.")
	flags.BoolVarP(&options.yes, "yes", "y", false, "Do not ask on a terminal.")
	flags.BoolVar(&options.showSecrets, "show-secrets", false, "Print the secrets that Waybill makes up for new endpoints.")
	_ = command.MarkFlagRequired("file") // It fails only for an unknown flag.
	return command
}

func (o *applyOptions) run(ctx context.Context, r remote) error {
	content, err := decode.ReadFile(o.file)
	if err != nil {
		return err
	}
	file, err := manifest.Parse(content, os.Getenv)
	if err != nil {
		return fmt.Errorf("%s: %w", o.file, err)
	}
	var result applyResult
	shown := newProgress(r.command)
	result.Changes, err = manifest.Plan(ctx, r.api, file, func(done, total int) { shown.set("Comparing endpoint %d of %d", done, total) })
	shown.end()
	if err != nil {
		return fmt.Errorf("%s: nothing was changed: %w", o.file, err)
	}
	var drawn screen
	pending := drawDiff(&drawn, result.Changes)
	asking := !o.dryRun && !o.yes && len(pending) > 0 && interactive()
	if !r.asJSON {
		err = drawn.writeTo(r.command.OutOrStdout())
	} else if asking {
		err = drawn.writeTo(r.command.ErrOrStderr())
	}
	if err == nil && asking {
		err = r.confirm(ctx, "Apply it?")
	}
	for _, change := range pending {
		if err != nil || o.dryRun {
			break
		}
		shown.set("Applying change %d of %d", result.Applied+1, len(pending))
		if err = change.Apply(ctx, r.api, o.showSecrets); err != nil {
			err = fmt.Errorf("stopped after %d of %d changes, and is safe to run again: %w", result.Applied, len(pending), err)
		} else {
			result.Applied++
		}
	}
	shown.end()
	return cmp.Or(show(r.command, r.format, result, func(drawn *screen, result applyResult) { o.drawResult(drawn, pending, result.Applied) }), err)
}

// drawDiff returns the changes that do something.
func drawDiff(drawn *screen, changes []*manifest.Change) (pending []*manifest.Change) {
	for _, change := range changes {
		if change.Action == manifest.Keep {
			drawn.line("  %s %s is not in the file, and is left as it is", change.Kind, qualified(change.Name, change.ID))
			continue
		}
		pending = append(pending, change)
		drawn.line("%s %s %s", map[manifest.Action]string{manifest.Create: "+", manifest.Update: "~"}[change.Action], change.Kind, qualified(change.Name, change.ID))
		for _, field := range change.Fields {
			if change.Action == manifest.Create {
				drawn.line("    %s: %s", field.Name, clip(field.To, 200))
			} else {
				drawn.line("    %s: %s -> %s", field.Name, cmp.Or(field.From, "(none)"), cmp.Or(field.To, "(none)"))
			}
		}
	}
	return pending
}

func (o *applyOptions) drawResult(drawn *screen, pending []*manifest.Change, applied int) {
	for _, change := range pending[:applied] {
		switch {
		case change.Secret != "":
			drawn.line("%s is %s, with the secret %s", change.Name, change.ID, change.Secret)
		case change.SecretMadeUp:
			drawn.line("%s is %s. Its secret was made up; `waybill endpoints rotate %[2]s` prints a new one.", change.Name, change.ID)
		}
	}
	switch {
	case len(pending) == 0:
		drawn.line("No changes.")
	case o.dryRun:
		drawn.line("Would make %s.", count(len(pending), "change", "changes"))
	default:
		drawn.line("Made %s.", count(applied, "change", "changes"))
	}
}
