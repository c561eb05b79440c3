// Package bench measures the pipeline beside a bare loop that only signs and posts the same bodies to the same receiver.
package bench

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"runtime/pprof"

	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/config"
	"github.com/waybill-hq/waybill/pkg/internal/receiver"
	"github.com/waybill-hq/waybill/pkg/verify"
)

// Options is the size of a run.
type Options struct {
	Events    int `json:"events"`
	Endpoints int `json:"endpoints"`
	Documents int `json:"documents"`
	// Profile, if not nil, gets a CPU profile of the pipeline's run.
	Profile io.Writer `json:"-"`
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
	}
	return nil
}

// Result is a run in which every delivery arrived signed, unchanged and in order.
type Result struct {
	Options
	BodyBytes         int     `json:"body_bytes"`
	BarePerSecond     float64 `json:"bare_per_second"`
	PipelinePerSecond float64 `json:"pipeline_per_second"`
	Ratio             float64 `json:"ratio"`
	Repeats           int     `json:"repeats"`
}

// Run uses the settings' Kafka and Redis under a prefix of its own, and removes what it made there.
// It tells progress of each stage as it begins.
func Run(ctx context.Context, settings config.Settings, options Options, logger *zap.Logger, progress func(stage string)) (Result, error) {
	key := make([]byte, 32)
	rand.Read(key)
	signingSecret := "whsec_" + base64.StdEncoding.EncodeToString(key)
	verifier, err := verify.New(verify.Standard, signingSecret)
	if err != nil {
		return Result{}, err
	}
	load := newWorkload(options)
	check := &checker{workload: load, verifier: verifier}
	check.reset()
	server, err := receiver.Start(check)
	if err != nil {
		return Result{}, err
	}
	defer server.Close()
	settings.Roots = x509.NewCertPool()
	settings.Roots.AddCert(server.Certificate)

	// A fifth more goes first, untimed, to open the connections and let Kafka's JVM compile.
	rate := func(ctx context.Context, send func(ctx context.Context, first, end int) error) (float64, error) {
		check.reset()
		warm, end := options.Events/5+1, options.Events/5+1+options.Events
		if _, err := check.timed(ctx, warm, func() error { return send(ctx, 0, warm) }); err != nil {
			return 0, err
		}
		elapsed, err := check.timed(ctx, end, func() error { return send(ctx, warm, end) })
		return float64(options.Events) / elapsed.Seconds(), err
	}
	result := Result{Options: options, BodyBytes: len(load.appendBody(nil, options.Events))}

	progress("setting up topics and endpoints")
	err = withPipeline(ctx, settings, logger, func(ctx context.Context, running *pipeline) (err error) {
		if err := running.register(ctx, options.Endpoints, server.URL, signingSecret); err != nil {
			return err
		}
		progress("running the bare loop")
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: settings.Roots}, MaxIdleConnsPerHost: bareWorkers, DisableCompression: true}
		bare := bareLoop{workload: load, client: &http.Client{Transport: transport}, url: server.URL, key: key}
		result.BarePerSecond, err = rate(ctx, bare.send)
		if transport.CloseIdleConnections(); err != nil {
			return err
		}
		progress("running the pipeline")
		if options.Profile != nil {
			if err := pprof.StartCPUProfile(options.Profile); err != nil {
				return err
			}
			defer pprof.StopCPUProfile()
		}
		result.PipelinePerSecond, err = rate(ctx, func(ctx context.Context, first, end int) error { return running.publish(ctx, load, first, end) })
		return err
	})
	check.mutex.Lock()
	defer check.mutex.Unlock()
	result.Ratio, result.Repeats = result.PipelinePerSecond/result.BarePerSecond, check.repeats
	return result, err
}
