package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/tool/receiver"
	"github.com/waybill-hq/waybill/pkg/verify"
)

// schemes has the way in which each built-in profile signs.
var schemes = map[string]verify.Scheme{
	"standard": verify.Standard, "fgai": verify.FGAI, "fulfillbot": verify.FulfillBot, "onestock": verify.OneStock,
	"onestock-timestamp": verify.OneStockTimestamp, "fibric": verify.Fibric, "fpt": verify.FPT,
}

func schemeNames() string { return strings.Join(slices.Sorted(maps.Keys(schemes)), ", ") }

type listenOptions struct {
	address, profile, directory string
	secrets                     []string
	trouble                     receiver.Trouble
	showHeaders, asJSON         bool
}

func listenCommand() *cobra.Command {
	var options listenOptions
	command := &cobra.Command{
		Use: "listen", Short: "Receive deliveries over HTTPS on this machine, and print and verify them", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return options.run(command) },
	}
	flags := command.Flags()
	flags.StringVar(&options.address, "address", "127.0.0.1:8443", "Where to listen.")
	flags.StringArrayVar(&options.secrets, "secret", nil, "The endpoint's secret or public key; repeat it during a rotation. Without one, nothing is verified.")
	flags.StringVar(&options.profile, "profile", "standard", "How deliveries are signed: "+schemeNames()+".")
	flags.StringVar(&options.directory, "certificate-dir", "", "Where certificate.pem and key.pem are kept, and made if missing. The default is in your configuration directory.")
	flags.IntVar(&options.trouble.First, "fail-first", 0, "Fail this many requests, and then succeed.")
	flags.Float64Var(&options.trouble.Rate, "fail-rate", 0, "Fail this share of requests, from 0 to 1.")
	flags.IntVar(&options.trouble.Status, "fail-status", http.StatusInternalServerError, "The status of a failure.")
	flags.IntVar(&options.trouble.RetryAfter, "retry-after", 0, "The seconds in a failure's Retry-After header.")
	flags.DurationVar(&options.trouble.Delay, "delay", 0, "Wait this long before each answer, such as 20s to cause a timeout.")
	flags.BoolVar(&options.showHeaders, "headers", false, "Print each request's headers too.")
	flags.BoolVar(&options.asJSON, "json", false, "Print one line of JSON for each request.")
	return command
}

func (o *listenOptions) run(command *cobra.Command) error {
	inspector, err := o.inspector(command.OutOrStdout())
	if err != nil {
		return err
	}
	host, _, err := net.SplitHostPort(o.address)
	if err != nil {
		return errors.New("--address: must be host:port, such as 127.0.0.1:8443")
	}
	if o.directory == "" {
		home, err := os.UserConfigDir()
		if err != nil {
			return fmt.Errorf("--certificate-dir is required: %w", err)
		}
		o.directory = filepath.Join(home, "waybill", "listen")
	}
	certificate, err := receiver.KeptCertificate(o.directory, host)
	if err != nil {
		return err
	}
	server, err := receiver.StartAt(o.address, certificate, inspector)
	if err != nil {
		return fmt.Errorf("--address: %w", err)
	}
	defer server.Close()
	command.PrintErrf("Listening on %s\nWaybill trusts it when started with WAYBILL_EGRESS_CA_FILE=%s\n", server.URL, filepath.Join(o.directory, receiver.CertificateFile))
	if inspector.Verifier == nil {
		command.PrintErrln("Signatures are not checked, because there is no --secret.")
	}
	<-command.Context().Done()
	return nil
}

func (o *listenOptions) inspector(output io.Writer) (_ *receiver.Inspector, err error) {
	scheme, known := schemes[o.profile]
	switch trouble := o.trouble; {
	case !known:
		return nil, fmt.Errorf("--profile: %.40q is not one of %s", o.profile, schemeNames())
	case trouble.First < 0 || trouble.RetryAfter < 0 || trouble.Delay < 0:
		return nil, errors.New("--fail-first, --retry-after and --delay cannot be negative")
	case !(trouble.Rate >= 0 && trouble.Rate <= 1):
		return nil, errors.New("--fail-rate: must be from 0 to 1")
	case trouble.Status < 300 || trouble.Status > 599:
		return nil, errors.New("--fail-status: must be from 300 to 599")
	}
	inspector := &receiver.Inspector{Trouble: o.trouble, Report: func(seen receiver.Sighting) { o.print(output, seen) }}
	if len(o.secrets) > 0 {
		if inspector.Verifier, err = verify.New(scheme, o.secrets...); err != nil {
			return nil, fmt.Errorf("--secret: %w", err)
		}
	}
	return inspector, nil
}

func (o *listenOptions) print(output io.Writer, seen receiver.Sighting) {
	if o.asJSON {
		line, _ := json.Marshal(seen, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // With that option, any text can be written.
		fmt.Fprintf(output, "%s\n", text.PrintableJSON(line))
		return
	}
	lines := []string{fmt.Sprintf("%s  %s %s  signature %s  answered %d", text.Time(seen.At), seen.Method, seen.Path, seen.Signature, seen.Status)}
	if seen.Reason != "" {
		lines[0] += " (" + seen.Reason + ")"
	}
	if o.showHeaders {
		for _, name := range slices.Sorted(maps.Keys(seen.Header)) {
			lines = append(lines, "  "+name+": "+strings.Join(seen.Header[name], ", "))
		}
	}
	for _, line := range append(lines, "  "+seen.Body) {
		fmt.Fprintln(output, text.Printable(line))
	}
}
