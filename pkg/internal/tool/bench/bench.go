// Package bench measures the pipeline on a user's Kafka and Redis, each case beside a yardstick from the same run.
package bench

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/tool/receiver"
	"github.com/waybill-hq/waybill/pkg/verify"
)

// Options is the size of a run. The other cases take their sizes from the first.
type Options struct {
	Events    int `json:"events"`
	Endpoints int `json:"endpoints"`
	Documents int `json:"documents"`
	// Cases names what to run after the first case, on which the others' ratios rest.
	Cases []string `json:"-"`
	// Loads names what the case "neighbours" measures beside. If it is empty, that is everything.
	Loads []string `json:"-"`
	// Duration is how long each steady load lasts.
	Duration time.Duration `json:"-"`
	// Profile, if not nil, gets a CPU profile of the pipeline in the first case.
	Profile io.Writer `json:"-"`
}

// benchCase runs on an installation of its own.
type benchCase struct {
	name    string
	measure func(*run, context.Context, *installation) error
}

const allCases = "all"

var cases = []benchCase{
	{"throughput", (*run).throughput}, {"endpoints", (*run).manyEndpoints}, {"long", (*run).manyEvents},
	{"slow", (*run).slowEndpoint}, {"document", (*run).oneDocument},
	{"latency", (*run).latency}, {"neighbours", (*run).neighbours},
	{"backlog", (*run).backlog}, {"dedupe", (*run).dedupe}, {"idle", (*run).idle},
}

// CaseNames lists what Options.Cases may have.
func CaseNames() []string {
	names := []string{allCases}
	for _, each := range cases {
		names = append(names, each.name)
	}
	return names
}

// Validate states the limits of a run.
func (o Options) Validate() error {
	switch {
	case o.Events < 1 || o.Events > 100_000_000:
		return errors.New("--events: must be from 1 to 100000000")
	case o.Endpoints < 1 || o.Endpoints > 100_000:
		return errors.New("--endpoints: must be from 1 to 100000")
	case o.Documents < o.Endpoints || o.Documents > 10_000_000:
		return errors.New("--documents: must be from --endpoints to 10000000")
	case o.Duration < 100*time.Millisecond || o.Duration > 10*time.Minute:
		return errors.New("--duration: must be from 100ms to 10m")
	}
	for _, name := range o.Cases {
		if !slices.Contains(CaseNames(), name) {
			return fmt.Errorf("--cases: %.40q is not one of %s", name, strings.Join(CaseNames(), ", "))
		}
	}
	for _, name := range o.Loads {
		if !slices.Contains(LoadNames(), name) {
			return fmt.Errorf("--loads: %.40q is not one of %s", name, strings.Join(LoadNames(), ", "))
		}
	}
	return nil
}

// Result is a run in which every delivery arrived signed, unchanged and in order. Its rates are the first case's.
type Result struct {
	Options
	BodyBytes         int      `json:"body_bytes"`
	BarePerSecond     float64  `json:"bare_per_second"`
	PipelinePerSecond float64  `json:"pipeline_per_second"`
	Ratio             float64  `json:"ratio"`
	Repeats           int      `json:"repeats"`
	Figures           []Figure `json:"figures"`
}

// Figure is one measurement, with the bound that Waybill aims for if it has one.
type Figure struct {
	Case    string   `json:"case"`
	Measure string   `json:"measure"`
	Value   float64  `json:"value"`
	Unit    string   `json:"unit"`
	AtLeast *float64 `json:"at_least,omitzero"`
	AtMost  *float64 `json:"at_most,omitzero"`
}

// Missed says whether the value is beyond its bound.
func (f Figure) Missed() bool {
	return f.AtLeast != nil && f.Value < *f.AtLeast || f.AtMost != nil && f.Value > *f.AtMost
}

type run struct {
	Result
	settings config.Settings
	logger   *zap.Logger
	progress func(stage string)

	key      []byte
	secret   string
	partners *partners
	// current names the case under way.
	current string
	// firstPeak is the first case's most memory.
	firstPeak float64
}

// Run uses the settings' Kafka and Redis under prefixes of its own, and removes what it made there.
// It tells progress of each stage as it begins.
func Run(ctx context.Context, settings config.Settings, options Options, logger *zap.Logger, progress func(stage string)) (Result, error) {
	r := &run{Result: Result{Options: options}, settings: settings, logger: logger, progress: progress, key: make([]byte, 32)}
	rand.Read(r.key)
	r.secret = "whsec_" + base64.StdEncoding.EncodeToString(r.key)
	verifier, err := verify.New(verify.Standard, r.secret)
	if err != nil {
		return Result{}, err
	}
	r.partners = &partners{verifier: verifier}
	server, err := receiver.Start(r.partners)
	if err != nil {
		return Result{}, err
	}
	defer server.Close()
	r.partners.url, r.settings.Roots = server.URL, x509.NewCertPool()
	r.settings.Roots.AddCert(server.Certificate)

	for index, each := range cases {
		if index > 0 && !slices.Contains(options.Cases, each.name) && !slices.Contains(options.Cases, allCases) {
			continue
		}
		r.current = each.name
		r.stage("setting up")
		// What an earlier case used must not count as this one's.
		r.partners.forget()
		debug.FreeOSMemory()
		if err := r.withInstallation(ctx, each.measure); err != nil {
			return Result{}, fmt.Errorf("%s: %w", each.name, err)
		}
	}
	r.Repeats = int(r.partners.repeats.Load())
	return r.Result, nil
}

func (r *run) stage(what string) { r.progress(r.current + ": " + what) }

// note returns the figure, so that the caller can give it a bound.
func (r *run) note(measure string, value float64, unit string) *Figure {
	r.Figures = append(r.Figures, Figure{Case: r.current, Measure: measure, Value: value, Unit: unit})
	return &r.Figures[len(r.Figures)-1]
}

func milliseconds(elapsed time.Duration) float64 { return elapsed.Seconds() * 1000 }

const mebibyte = 1 << 20
