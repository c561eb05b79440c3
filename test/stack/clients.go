package stack

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

//go:embed requirements.txt
var pythonRequirements []byte

// Clients are the Kafka clients of other languages. kcat and java are on the PATH.
type Clients struct {
	// JavaClassPath has kafka-clients.
	JavaClassPath string
	// Python is an interpreter that has confluent-kafka and fastavro.
	Python string
}

// InstallClients fetches what is missing, in the way that Install does.
func InstallClients() (Clients, error) {
	for _, need := range [][2]string{{"kcat", "kcat"}, {"javac", "default-jdk-headless"}, {"python3", "python3"}} {
		if err := requireProgram(need[0], need[1]); err != nil {
			return Clients{}, err
		}
	}
	jars, err := CurrentKafka.jars()
	if err != nil {
		return Clients{}, err
	}
	python, err := pythonEnvironment()
	return Clients{JavaClassPath: filepath.Join(jars, "*"), Python: python}, err
}

// pythonEnvironment keeps one virtual environment for each content of requirements.txt.
func pythonEnvironment() (interpreter string, _ error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "waybill", fmt.Sprintf("python-%.6x", sha256.Sum256(pythonRequirements)))
	lock := flock.New(home + ".lock")
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()

	interpreter = filepath.Join(home, "bin", "python")
	installed, partial := filepath.Join(home, "requirements.txt"), filepath.Join(home, "requirements.partial")
	if _, err := os.Stat(installed); err == nil {
		return interpreter, nil
	}
	fmt.Fprintln(os.Stderr, "fetching the Python clients")
	if err := run("python3", "-m", "venv", home); err != nil {
		return "", fmt.Errorf("on Debian or Ubuntu this needs the package python3-venv: %w", err)
	}
	if err := os.WriteFile(partial, pythonRequirements, 0o644); err != nil {
		return "", err
	}
	if err := run(interpreter, "-m", "pip", "install", "--quiet", "--requirement", partial); err != nil {
		return "", err
	}
	return interpreter, os.Rename(partial, installed)
}
