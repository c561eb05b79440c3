package stack

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

var mirrorMaker = KafkaBuild{Version: "4.3.2", Profile: "mirror"}

// OwnMirrorMaker starts MirrorMaker 2 with a file of properties. It has no port, so the caller waits for what it copies.
func OwnMirrorMaker(t testing.TB, properties string) *Server {
	t.Helper()
	return Own(t, func(directory string, port int) (*Server, error) {
		jars, err := mirrorMaker.jars()
		file := filepath.Join(directory, "mirror.properties")
		return &Server{
			directory: directory, answers: func(context.Context) error { return nil },
			command: []string{
				"java", "-Xmx512m", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
				"-cp", filepath.Join(jars, "*"), "org.apache.kafka.connect.mirror.MirrorMaker", file,
			},
		}, errors.Join(err, prepare(directory, port), os.WriteFile(file, []byte(properties), 0o644))
	})
}
