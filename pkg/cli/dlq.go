package cli

import (
	"context"
	"encoding/base64"
	"errors"
	"iter"
	"net/url"
	"regexp"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

const lettersPath = "/v1/dead_letters"

type letterAnswer = client.Answer[apitypes.DeadLetterView]

// letterFilter is the flags that narrow dead letters.
type letterFilter struct {
	partner, endpoint, reason, eventType string
	since, until                         momentFlag
}

func (f *letterFilter) addFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.partner, "partner", "", "Only this partner's.")
	flags.StringVar(&f.endpoint, "endpoint", "", "Only this endpoint's.")
	flags.StringVar(&f.reason, "reason", "", "invalid_event, rejected, exhausted or expired.")
	flags.StringVar(&f.eventType, "type", "", "Only events of this type.")
	flags.Var(&f.since, "since", "Dead-lettered from then on: "+momentHelp+".")
	flags.Var(&f.until, "until", "Dead-lettered before then.")
}

func (f *letterFilter) query() map[string]string {
	return map[string]string{
		"partner_id": f.partner, "endpoint_id": f.endpoint, "reason": f.reason, "type": f.eventType, "since": f.since.String(), "until": f.until.String(),
	}
}

// noteReach keeps a period that is longer than the history from passing for the whole DLQ.
func (f *letterFilter) noteReach(r remote) {
	if !f.since.at.IsZero() && time.Since(f.since.at) > history.Retention+time.Minute {
		r.note("Only the last %s are covered. The DLQ topic may hold older letters, which `waybill dlq show` reads by id.", duration.Duration(history.Retention))
	}
}

func (r remote) letters(ctx context.Context, query map[string]string) iter.Seq2[letterAnswer, error] {
	return client.List[apitypes.DeadLetterView](ctx, r.api, lettersPath, query)
}

func dlqCommand() *cobra.Command {
	return parentCommand("dlq", "List, show, replay and export dead letters", dlqListCommand(), dlqShowCommand(), dlqReplayCommand(), dlqExportCommand())
}

func dlqListCommand() *cobra.Command {
	var filter letterFilter
	var limit int
	command := remoteCommand("list", "List dead letters, newest first", cobra.NoArgs, func(ctx context.Context, r remote) error {
		filter.noteReach(r)
		letters, more, err := client.Collect(r.letters(ctx, filter.query()), limit)
		if err != nil {
			return err
		}
		err = show(r.command, r.format, letters, drawLetters)
		if more {
			r.note("There are more than these %d; --limit 0 lists all.", limit)
		}
		return err
	})
	filter.addFlags(command)
	command.Flags().IntVar(&limit, "limit", 50, "The most to list, or 0 for all.")
	return command
}

func replayedOf(letter apitypes.DeadLetterView) string {
	if letter.Replayed {
		return qualified("yes", string(letter.DeliveryStatus))
	}
	return "no"
}

func drawLetters(drawn *screen, letters []letterAnswer) {
	if len(letters) == 0 {
		drawn.line("No dead letters.")
		return
	}
	rows := [][]string{{"ID", "TIME", "REASON", "PARTNER", "ENDPOINT", "EVENT", "TYPE", "REPLAYED", "DETAIL"}}
	for _, answer := range letters {
		each := answer.Value
		rows = append(rows, []string{
			each.ID, second(each.CreatedAt), each.Reason, clip(string(each.PartnerID), 32), string(each.EndpointID), clip(string(each.EventID), 40), string(each.Type), replayedOf(each), clip(each.Detail, 80),
		})
	}
	drawn.table(rows)
}

// letterID tells a letter's own id from a delivery's, which has as many spellings as there are profiles.
var letterID = regexp.MustCompile(`^dlq_[0-9]+_[0-9]+$`)

// findLetter takes a letter's id, or a delivery's for its latest letter.
func (r remote) findLetter(ctx context.Context, id string) (letterAnswer, error) {
	// An empty filter would match every letter.
	if id == "" {
		return letterAnswer{}, errors.New("the id is empty")
	}
	if letterID.MatchString(id) {
		return client.Get[apitypes.DeadLetterView](ctx, r.api, lettersPath+"/"+url.PathEscape(id))
	}
	for letter, err := range r.letters(ctx, map[string]string{"delivery_id": id, "content": "true", "limit": "1"}) {
		return letter, err
	}
	return letterAnswer{}, errors.New("no dead letter has that id, as its own or as its delivery's")
}

func dlqShowCommand() *cobra.Command {
	return remoteCommand("show ID", "Show a dead letter and its content, by its own id or its delivery's", cobra.ExactArgs(1), func(ctx context.Context, r remote) error {
		letter, err := r.findLetter(ctx, r.arguments[0])
		if err != nil {
			return err
		}
		return show(r.command, r.format, letter, drawLetter)
	})
}

func drawLetter(drawn *screen, answer letterAnswer) {
	letter := answer.Value
	drawn.table([][]string{
		{"ID", letter.ID}, {"Time", text.Time(letter.CreatedAt)}, {"Reason", letter.Reason}, {"Detail", letter.Detail}, {"Replayed", replayedOf(letter)},
		{"Partner", string(letter.PartnerID)}, {"Endpoint", string(letter.EndpointID)}, {"Delivery", string(letter.DeliveryID)}, {"Event", string(letter.EventID)},
		{"Type", string(letter.Type)}, {"Document", string(letter.DocumentID)}, {"Source", letter.Source},
	})
	drawn.line("")
	switch {
	case letter.Event != nil:
		published, _ := json.Marshal(letter.Event, decode.Verbatim) // It was decoded from JSON.
		drawn.line("%s", text.PrintableJSON(published))
	case letter.Record == nil:
		drawn.line("Kafka no longer has its content.")
	case len(letter.Record.Value.Base64) > 0:
		drawn.line("In base64: %s", base64.StdEncoding.EncodeToString(letter.Record.Value.Base64))
	case letter.Record.Value.Text == nil || *letter.Record.Value.Text == "":
		drawn.line("The record's value is empty.")
	default:
		drawn.line("%s", *letter.Record.Value.Text)
	}
}
