// Package servicetest runs `waybill serve` inside a test's own process, so that a test needs no binary.
// The test's package must call stack.Main.
package servicetest

import (
	"context"
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/spf13/pflag"

	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/storetest"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// Install is harness.Install without the binary. The only command is serve.
func Install(t testing.TB) *harness.Installation { return InstallWith(t, storetest.Partitions) }

// InstallWith gives every topic that many partitions.
func InstallWith(t testing.TB, partitions int32) *harness.Installation {
	t.Helper()
	installed := harness.Prepare(t, stack.KafkaAddress(t), stack.RedisAddress(t))
	installed.InProcess = serve
	storetest.MakeTopics(t, installed.Prefix, partitions)
	return installed
}

func serve(ctx context.Context, environment, arguments []string, output io.Writer) error {
	if arguments[0] != "serve" {
		return fmt.Errorf("%s needs the binary", arguments[0])
	}
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	config.AddFlags(flags)
	if err := flags.Parse(arguments[1:]); err != nil {
		return err
	}
	settings, _, err := config.Load(config.Input{Flags: flags, Environment: environment})
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", settings.Listen)
	if err != nil {
		return err
	}
	return service.Run(ctx, settings, listener, service.NewLogger(settings, output))
}
