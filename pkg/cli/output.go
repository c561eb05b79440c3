package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
)

// screen gathers a command's text. Whatever it is given is made printable, so users' text cannot steer a terminal.
type screen struct{ buffer bytes.Buffer }

func (s *screen) line(format string, arguments ...any) {
	s.buffer.WriteString(text.Printable(fmt.Sprintf(format, arguments...)) + "\n")
}

// table aligns rows, and shows an empty cell as a dash.
func (s *screen) table(rows [][]string) {
	aligned := tabwriter.NewWriter(&s.buffer, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for index, cell := range row {
			cells[index] = cmp.Or(text.Printable(cell), "-")
		}
		fmt.Fprintln(aligned, strings.Join(cells, "\t"))
	}
	aligned.Flush()
}

func (s *screen) writeTo(output io.Writer) error {
	_, err := s.buffer.WriteTo(output)
	return err
}

// format is a command's choice between text and JSON.
type format struct{ asJSON bool }

func (f *format) addFlag(command *cobra.Command) {
	command.Flags().BoolVar(&f.asJSON, "json", false, "Print JSON.")
}

// show prints the value as JSON, or else what draw makes of it.
func show[T any](command *cobra.Command, chosen format, value T, draw func(*screen, T)) error {
	if chosen.asJSON {
		return printJSON(command.OutOrStdout(), value)
	}
	var drawn screen
	draw(&drawn, value)
	return drawn.writeTo(command.OutOrStdout())
}

func printJSON[T any](output io.Writer, value T) error {
	return writeJSON(output, value, jsontext.WithIndent("  "))
}

// writeJSON escapes the control characters that JSON itself allows.
func writeJSON[T any](output io.Writer, value T, options ...json.Options) error {
	encoded, err := json.Marshal(value, append(options, decode.Verbatim)...)
	if err != nil {
		return err
	}
	lines := bytes.Split(encoded, []byte("\n"))
	for index, line := range lines {
		lines[index] = text.PrintableJSON(line)
	}
	_, err = output.Write(append(bytes.Join(lines, []byte("\n")), '\n'))
	return err
}

func count[Number int | int64](number Number, one, many string) string {
	if number == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", number, many)
}

// age shows the two largest units.
func age(seconds float64) string {
	switch whole := int64(seconds); {
	case whole < 10:
		return fmt.Sprintf("%gs", math.Round(seconds*10)/10)
	case whole < 60:
		return fmt.Sprintf("%ds", whole)
	case whole < 3600:
		return fmt.Sprintf("%dm%02ds", whole/60, whole%60)
	case whole < 86400:
		return fmt.Sprintf("%dh%02dm", whole/3600, whole/60%60)
	default:
		return fmt.Sprintf("%dd%02dh", whole/86400, whole/3600%24)
	}
}

// second shows a time to the second, and nothing for none.
func second(moment time.Time) string {
	if moment.IsZero() {
		return ""
	}
	return text.Time(moment.Truncate(time.Second))
}

// clip shortens a cell that would push the others off the screen.
func clip(cell string, letters int) string {
	if all := []rune(cell); len(all) > letters {
		return string(all[:letters-1]) + "…"
	}
	return cell
}

// qualified puts a reason, if there is one, in brackets.
func qualified(word, reason string) string {
	if reason == "" {
		return word
	}
	return word + " (" + reason + ")"
}
