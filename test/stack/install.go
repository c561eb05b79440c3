// Package stack starts Kafka and Redis for tests and for `make stack-up`.
// It supports this repository's tests and is not part of Waybill's stable API.
package stack

import (
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
)

// KafkaBuild is a release of Apache Kafka from Maven Central.
type KafkaBuild struct {
	Version string
	// Profile, if it is set, names a profile of kafka.pom.xml that adds jars.
	Profile string
}

var (
	// CurrentKafka is the one that tests use unless they ask for another.
	CurrentKafka = KafkaBuild{Version: "4.4.0"}
	// KafkaWithoutTopicIDs is the last whose fetches name topics, as Redpanda's did up to 25.2.
	KafkaWithoutTopicIDs = KafkaBuild{Version: "3.0.2"}
	// EarlyTieredKafka allows a read from the remote tier only as long as the fetch asks to wait.
	EarlyTieredKafka = KafkaBuild{Version: "3.7.2", Profile: "tiered"}
)

//go:embed kafka.pom.xml
var kafkaProject string

// Install makes sure that Redis, Java and Kafka's jars are present. It installs
// system packages only as root on a machine with apt, and names them otherwise.
func Install() error {
	for _, need := range [][2]string{{"redis-server", "redis-server"}, {"java", "default-jre-headless"}} {
		if err := requireProgram(need[0], need[1]); err != nil {
			return err
		}
	}
	_, err := CurrentKafka.jars()
	return err
}

// Require fails the test unless a program is on the PATH, or can be installed in the way of Install.
func Require(t testing.TB, program, debianPackage string) {
	t.Helper()
	expect.NoError(t, requireProgram(program, debianPackage))
}

func requireProgram(program, debianPackage string) error {
	if _, err := exec.LookPath(program); err == nil {
		return nil
	}
	if _, err := exec.LookPath("apt-get"); err != nil || os.Geteuid() != 0 {
		return fmt.Errorf("%s is not on the PATH; on Debian or Ubuntu run `sudo apt-get install %s`, "+
			"on macOS `brew install redis openjdk maven` (Kafka needs Java 17 or later)", program, debianPackage)
	}
	fmt.Fprintln(os.Stderr, "installing", debianPackage)
	if err := run("apt-get", "update", "-qq"); err != nil {
		return err
	}
	return run("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-y", "-qq", debianPackage)
}

// jars returns the directory of the build's jars, which it fetches on first use.
func (b KafkaBuild) jars() (string, error) {
	return Cached(strings.TrimSuffix("kafka-"+b.Version+"-"+b.Profile, "-"), "jars", func(home string) (string, error) {
		project, partial := filepath.Join(home, "pom.xml"), filepath.Join(home, "jars.partial")
		if err := errors.Join(requireProgram("mvn", "maven"), os.WriteFile(project, []byte(kafkaProject), 0o644)); err != nil {
			return "", err
		}
		arguments := []string{
			"--batch-mode", "--quiet", "--file", project, "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies",
			"-Dkafka.version=" + b.Version, "-DincludeScope=runtime", "-DoutputDirectory=" + partial,
		}
		if b.Profile != "" {
			arguments = append(arguments, "--activate-profiles", b.Profile)
		}
		return partial, run("mvn", arguments...)
	})
}

func run(program string, arguments ...string) error {
	if output, err := exec.Command(program, arguments...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w\n%s", program, strings.Join(arguments, " "), err, output)
	}
	return nil
}
