package core_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
	"github.com/waybill-hq/waybill/pkg/internal/model/profile"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/relay"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// rig drives one core on a fake clock, with a Kafka that answers at once.
type rig struct {
	t        *testing.T
	core     *core.Core
	now      time.Time
	settings map[ids.Endpoint]delivery.Settings
	offset   int64
	labels   map[int64]string
	// answer gives a job's report, and how long it takes.
	answer func(label string, job *core.Job) (core.Report, time.Duration)
	// saving is how long the ledger takes.
	saving   time.Duration
	agenda   []appointment
	history  []finished
	released bool
	// written, if not nil, sees each write that is applied.
	written func(*core.Write)
	lookups int
	// partner gets the endpoints that are made next, and size is that of the payloads that are published next.
	partner string
	size    int
	// reached has a partner's id and a limit's name for each that was reported.
	reached map[string]bool
}

type appointment struct {
	at  time.Time
	run func()
}

type finished struct {
	label   string
	started time.Duration
	job     *core.Job
	entry   *core.Entry
}

func (f finished) String() string {
	line := fmt.Sprintf("%s %s %s", f.started.Truncate(100*time.Millisecond), f.label, f.entry.Result)
	for alert, raised := range []bool{f.entry.Failing, f.entry.Recovered, f.entry.Deactivated != ""} {
		if raised {
			line += " +" + []string{"failing", "recovered", string(f.entry.Deactivated)}[alert]
		}
	}
	return line
}

func newRig(t *testing.T, config core.Config) *rig {
	r := &rig{t: t, now: epoch, settings: map[ids.Endpoint]delivery.Settings{}, labels: map[int64]string{}, answer: always(200), partner: "acme", size: 500, reached: map[string]bool{}}
	config.Lookup = func(id ids.Endpoint) delivery.Settings {
		r.lookups++
		return r.settings[id]
	}
	config.Chance = rand.New(rand.NewPCG(1, 2)).Float64
	if config.RunQueue == nil {
		config.RunQueue = func() core.RunQueue { return core.RunQueue{Cores: 1000} }
	}
	if config.MaxInFlight == 0 {
		config.MaxInFlight = 1024
	}
	config.MaxInFlightBytes = cmp.Or(config.MaxInFlightBytes, 256<<20)
	config.Reached = func(partnerID string, reached limit.Name) { r.reached[partnerID+" "+string(reached)] = true }
	r.core = core.New(config)
	r.claim(delivery.Ledger{})
	return r
}

func (r *rig) claim(ledger delivery.Ledger) { r.core.Claim(r.now, core.Restore(0, ledger)) }

func status(code int) core.Report { return core.Report{Kind: core.Answered, Status: code} }

func always(code int) func(string, *core.Job) (core.Report, time.Duration) {
	return func(string, *core.Job) (core.Report, time.Duration) { return status(code), 0 }
}

func rulesOf(t *testing.T, profileName, overlay string) *policy.Policy {
	var parsed policy.Overlay
	if err := decode.YAML([]byte(overlay), &parsed); err != nil {
		t.Fatal(err)
	}
	return new(policy.Resolve(profile.BuiltIn()[profileName].Policy, parsed))
}

func (r *rig) endpoint(profileName, overlay string) ids.Endpoint {
	id := ids.Endpoint{byte(len(r.settings) + 1), byte((len(r.settings) + 1) >> 8)}
	r.settings[id] = delivery.Settings{PartnerID: r.partner, Policy: rulesOf(r.t, profileName, overlay), Status: policy.Active, Activation: 1}
	return id
}

func (r *rig) change(id ids.Endpoint, edit func(*delivery.Settings)) {
	settings := r.settings[id]
	edit(&settings)
	r.settings[id] = settings
	r.core.Refresh([]ids.Endpoint{id})
}

func (r *rig) setStatus(id ids.Endpoint, to policy.Status) {
	r.change(id, func(settings *delivery.Settings) {
		settings.Status, settings.StatusSince = to, r.now
		if to == policy.Active {
			settings.Activation++
		}
	})
}

// publish takes labels such as "a1", whose letters name the document.
func (r *rig) publish(id ids.Endpoint, labels ...string) {
	for _, label := range labels {
		var hash uint64
		for _, letter := range label {
			if letter > '9' {
				hash = hash*131 + uint64(letter)
			}
		}
		r.labels[r.offset] = label
		pointer := delivery.Pointer{Offset: r.offset, Endpoint: id, Document: hash, Created: r.now.UnixMilli()}
		r.core.Read(r.now, core.Arrival{Pointer: pointer, Size: r.size, Watermark: delivery.Watermark{Offset: r.offset}})
		r.offset++
	}
}

// documents returns the labels of one event each for count documents.
func documents(prefix string, count int) (labels []string) {
	for index := range count {
		labels = append(labels, fmt.Sprintf("%s%c%c1", prefix, 'a'+index/26, 'a'+index%26))
	}
	return labels
}

func (r *rig) run(length time.Duration) {
	for end := r.now.Add(length); ; {
		for r.step() {
		}
		next := r.core.NextWake(r.now)
		for _, each := range r.agenda {
			if each.at.Before(next) {
				next = each.at
			}
		}
		if next.After(end) {
			r.now = end
			return
		}
		r.now = next
	}
}

func (r *rig) step() (progressed bool) {
	for _, job := range r.core.Jobs(r.now) {
		r.start(job)
	}
	if index := slices.IndexFunc(r.agenda, func(each appointment) bool { return !each.at.After(r.now) }); index >= 0 {
		due := r.agenda[index]
		r.agenda, progressed = slices.Delete(r.agenda, index, index+1), true
		due.run()
	}
	for _, write := range r.core.Writes(r.now) {
		saved := func() {
			r.core.Saved(r.now, write, delivery.Applied)
			r.released = write.Release
			if r.written != nil {
				r.written(write)
			}
		}
		progressed = true
		if r.saving == 0 {
			saved()
		} else {
			r.agenda = append(r.agenda, appointment{r.now.Add(r.saving), saved})
		}
	}
	return progressed
}

func (r *rig) start(job *core.Job) {
	report, length, started := core.Report{Kind: core.Loaded}, time.Duration(0), r.now.Sub(epoch)
	if job.GiveUp == "" {
		report, length = r.answer(r.labels[job.Offset], job)
	}
	r.agenda = append(r.agenda, appointment{r.now.Add(length), func() {
		if entry := r.core.Finish(r.now, job, report); entry != nil {
			r.history = append(r.history, finished{r.labels[job.Offset], started, job, entry})
			r.core.Recorded(entry)
			if entry.Result == delivery.Retrying {
				r.relay(job.Offset, time.UnixMilli(entry.Schedule.Due))
			}
		}
	}})
}

// relay sends a retry through the tiers that the real relay would choose.
func (r *rig) relay(offset int64, due time.Time) {
	back := r.now
	for relay.NextTopic(due, back) != names.Deliveries {
		tier, _ := names.TierFor(due.Sub(back))
		back = back.Add(tier.Delay)
	}
	r.agenda = append(r.agenda, appointment{back, func() {
		r.core.Wake(0, r.offset, offset)
		r.offset++
	}})
}

// expect compares what has finished since the last call with a transcript.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	var got []string
	for _, each := range r.take() {
		got = append(got, each.String())
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("transcript:\n got %q\nwant %q", got, want)
	}
}

func (r *rig) take() []finished {
	taken := r.history
	r.history = nil
	return taken
}
