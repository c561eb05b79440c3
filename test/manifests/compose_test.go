//go:build full

package manifests

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func loadCompose(t *testing.T, profiles ...string) *types.Project {
	t.Helper()
	root, err := filepath.Abs(harness.Root())
	expect.NoError(t, err)
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir: root, ConfigFiles: types.ToConfigFiles([]string{filepath.Join(root, "docker-compose.yml")}), Environment: types.Mapping{},
	}, loader.WithProfiles(profiles))
	expect.NoError(t, err)
	return project
}

func TestComposeNamesRealFilesAndPublishesOnlyOnLoopback(t *testing.T) {
	if names := loadCompose(t).ServiceNames(); !slices.Equal(names, []string{"kafka", "redis", "topics", "waybill"}) {
		t.Errorf("without a profile it runs %q", names)
	}
	project := loadCompose(t, "monitoring")
	if len(project.Services) != 6 {
		t.Errorf("with monitoring it runs %q", project.ServiceNames())
	}
	for _, service := range project.Services {
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes %s on %q", service.Name, port.Published, port.HostIP)
			}
		}
		for _, volume := range service.Volumes {
			if volume.Type == types.VolumeTypeBind {
				_, err := os.Stat(volume.Source)
				expect.NoError(t, err)
			}
		}
		if service.Build != nil {
			_, err := os.Stat(filepath.Join(service.Build.Context, service.Build.Dockerfile))
			expect.NoError(t, err)
		}
	}
}

// startKafka turns variables into properties as the image does. It returns where kafka:29092 is here.
func startKafka(t *testing.T, service types.ServiceConfig) string {
	hostPort, err := stack.FreePort()
	expect.NoError(t, err)
	host := fmt.Sprint("127.0.0.1:", hostPort)
	return stack.Own(t, func(directory string, port int) (*stack.Server, error) {
		return stack.NewKafkaWith(directory, port, func(controller string) string {
			internal := fmt.Sprint("127.0.0.1:", port)
			places := strings.NewReplacer("kafka:29092", internal, ":29092", internal, "127.0.0.1:9092", host, ":9092", host,
				"kafka:9093", controller, ":9093", controller, service.Volumes[0].Target, filepath.Join(directory, "data"))
			var properties strings.Builder
			for name, value := range service.Environment {
				fmt.Fprintf(&properties, "%s=%s\n", strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, "KAFKA_"), "_", ".")), places.Replace(*value))
			}
			return properties.String()
		})
	}).Address
}

func TestTheSettingsOfComposeDeliver(t *testing.T) {
	t.Parallel()
	services := loadCompose(t).Services
	kafka := startKafka(t, services["kafka"])
	redis := stack.Own(t, stack.Program(func(directory string, port int) []string {
		return append(services["redis"].Command, "--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--dir", directory)
	}))
	waybill := services["waybill"]
	places := strings.NewReplacer("kafka:29092", kafka, "redis:6379", redis.Address, waybill.Volumes[0].Target, t.TempDir())
	of := func(service types.ServiceConfig) container {
		return container{arguments: service.Command, environment: service.Environment.ToMapping().Values(), places: places}
	}
	of(services["topics"]).complete(t)
	deliver(t, harness.NewAPI(t, of(waybill).serve(t), *waybill.Environment["WAYBILL_OPERATOR_KEY"]))
}
