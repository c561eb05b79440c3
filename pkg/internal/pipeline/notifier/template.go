package notifier

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"strings"
	"text/template"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	// maxTemplateBytes limits a template's file, and also what it writes.
	maxTemplateBytes = 64 << 10
	maxSubjectBytes  = 200
)

//go:embed templates/*.tmpl
var builtInFiles embed.FS

var defaultTemplates = map[record.AlertKind]string{
	record.AlertFailure:      "webhook_failure",
	record.AlertRecovery:     "webhook_failure_recovered",
	record.AlertDeactivation: "webhook_deactivation",
	record.AlertDeadLetter:   "dead_letters",
}

var summaryTemplates = map[audience]string{partners: "alerts_summary", supervisors: "dead_letters_summary"}

// sample fills every field, for the trial of a template.
var sample = fields{
	Kind: string(record.AlertDeadLetter), At: "2026-01-02T03:04:05Z", PartnerID: "example", PartnerName: "Example",
	EndpointID: "whk_01JGJFGKP8Z3Q4R5S6T7V8W9XA", EndpointURL: "https://example.com/webhooks",
	DeliveryID: "dlv_01JGJFGKP8Z3Q4R5S6T7V8W9XB", EventID: "evt_01JGJFGKP8Z3Q4R5S6T7V8W9XC", Type: "order.created",
	Reason: "exhausted", Detail: "HTTP 503 Service Unavailable", Attempts: 4,
	Link: "https://example.com/console/dead-letters", Count: 2, Reasons: map[string]int64{"exhausted": 2},
}

// templateName is the two parts of a file's name, as in webhook_failure.email.tmpl.
type templateName struct {
	name   string
	medium medium
}

type templateSet map[templateName]*template.Template

// templates are all read at the start. A partner's choice is only a key into them, and never a path.
type templates struct {
	builtIn templateSet
	// effective is builtIn overlaid by the operator's directory.
	effective templateSet
}

// wording is a template's output. Only an email has a subject.
type wording struct {
	subject, body string
}

func loadTemplates(directory string) (*templates, error) {
	files, err := fs.Sub(builtInFiles, "templates")
	if err != nil {
		return nil, err
	}
	loaded := &templates{builtIn: templateSet{}}
	if err := loaded.builtIn.load(files); err != nil {
		return nil, err
	}
	loaded.effective = maps.Clone(loaded.builtIn)
	if directory != "" {
		if err := loaded.effective.load(os.DirFS(directory)); err != nil {
			return nil, fmt.Errorf("%s: %w", directory, err)
		}
	}
	return loaded, nil
}

func (s templateSet) load(files fs.FS) error {
	entries, err := fs.ReadDir(files, ".")
	if err != nil {
		return err
	}
	for _, entry := range entries {
		// Editors and Kubernetes keep files of their own beside the templates.
		if file := entry.Name(); strings.HasSuffix(file, ".tmpl") && !strings.HasPrefix(file, ".") {
			if err := s.add(files, file); err != nil {
				return fmt.Errorf("%s: %w", file, err)
			}
		}
	}
	return nil
}

func (s templateSet) add(files fs.FS, file string) error {
	var key templateName
	for _, each := range []medium{email, sms, webhook} {
		if name, found := strings.CutSuffix(file, "."+string(each)+".tmpl"); found {
			key = templateName{name, each}
		}
	}
	if key.name == "" {
		return errors.New("the name must end in .email.tmpl, .sms.tmpl or .webhook.tmpl")
	}
	if info, err := fs.Stat(files, file); err != nil {
		return err
	} else if !info.Mode().IsRegular() || info.Size() > maxTemplateBytes {
		return fmt.Errorf("must be a file of at most %d bytes", maxTemplateBytes)
	}
	content, err := fs.ReadFile(files, file)
	if err != nil {
		return err
	}
	if content, err = text.Decode(content); err != nil {
		return err
	}
	if s[key], err = template.New(file).Parse(strings.ReplaceAll(string(content), "\r\n", "\n")); err != nil {
		return err
	}
	_, err = s.render(key, sample)
	return err
}

func (s templateSet) render(key templateName, shown fields) (wording, error) {
	chosen := s[key]
	if chosen == nil {
		return wording{}, fmt.Errorf("there is no template %s for %s", key.name, key.medium)
	}
	var output boundedOutput
	if err := chosen.Execute(&output, shown); err != nil {
		return wording{}, err
	}
	worded := wording{body: strings.TrimSpace(string(output))}
	if key.medium == email {
		first, rest, _ := strings.Cut(worded.body, "\n")
		subject, found := strings.CutPrefix(first, "Subject:")
		if !found {
			return wording{}, errors.New(`the first line must start with "Subject:"`)
		}
		// A mail reader would decode a user's "=?" as an encoded word, which can hide a line break.
		subject = strings.ReplaceAll(strings.TrimSpace(subject), "=?", "= ?")
		worded = wording{subject: oneLine(subject, maxSubjectBytes), body: strings.TrimSpace(rest)}
	}
	if worded.body == "" {
		return wording{}, errors.New("the message is empty")
	}
	return worded, nil
}

type boundedOutput []byte

func (o *boundedOutput) Write(content []byte) (int, error) {
	if len(*o)+len(content) > maxTemplateBytes {
		return 0, fmt.Errorf("the message is longer than %d bytes", maxTemplateBytes)
	}
	*o = append(*o, content...)
	return len(content), nil
}
