package stack

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
)

var debezium = KafkaBuild{Version: "4.3.2", Profile: "debezium"}

// OwnConnect starts one worker of Kafka Connect that has Debezium's connector for PostgreSQL. Its Address is that of its REST API.
func OwnConnect(t testing.TB, brokers string) *Server {
	t.Helper()
	return Own(t, func(directory string, port int) (*Server, error) {
		jars, err := debezium.jars()
		file := filepath.Join(directory, "worker.properties")
		properties := fmt.Appendf(nil, `bootstrap.servers=%s
listeners=http://%s
offset.storage.file.filename=%s
key.converter=org.apache.kafka.connect.json.JsonConverter
value.converter=org.apache.kafka.connect.json.JsonConverter
plugin.discovery=service_load
`, brokers, loopback(port), filepath.Join(directory, "offsets"))
		return &Server{
			Address: loopback(port), directory: directory,
			command: []string{
				"java", "-Xmx512m", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
				"-cp", filepath.Join(jars, "*"), "org.apache.kafka.connect.cli.ConnectStandalone", file,
			},
			answers: func(ctx context.Context) error { return answersOK(ctx, "http://"+loopback(port)+"/health") },
		}, errors.Join(err, prepare(directory, port), os.WriteFile(file, properties, 0o644))
	})
}

func answersOK(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return nil
}
