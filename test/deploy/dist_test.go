//go:build full

package deploy

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

func runDemo(t *testing.T, binary string) {
	t.Helper()
	runUntil(t, "signature verified", binary, "dev", "--demo", "--listen", "127.0.0.1:0", "--kafka-brokers", "127.0.0.1:0")
}

func TestGoInstallFromACloneRunsTheDemo(t *testing.T) {
	stack.Require(t, "git", "git")
	root, err := filepath.Abs(harness.Root())
	expect.NoError(t, err)
	clone, installed := t.TempDir(), t.TempDir()
	output(t, clone, "git", "clone", "--quiet", "--depth=1", "file://"+root, ".")
	// These two settings are those of a release, so that Go compiles the packages once for both tests.
	output(t, clone, "env", "GOBIN="+installed, "CGO_ENABLED=0", "GOFLAGS=-trimpath", "go", "install", "./cmd/waybill")
	expect.NoError(t, os.RemoveAll(clone))
	runDemo(t, filepath.Join(installed, "waybill"))
}

func TestWhatDistBuildsRuns(t *testing.T) {
	t.Parallel()
	dist := t.TempDir()
	output(t, harness.Root(), "go", "run", "./deploy/dist", "-o", dist, "-version", "v9.8.7-rc.1", "linux/"+runtime.GOARCH)
	if checked := output(t, dist, "sha256sum", "--check", "SHA256SUMS"); strings.Count(checked, "OK") != 2 {
		t.Errorf("the sums cover %s", checked)
	}

	t.Run("the archive", func(t *testing.T) {
		name := "waybill_9.8.7-rc.1_linux_" + runtime.GOARCH
		output(t, dist, "tar", "-xzf", name+".tar.gz")
		binary := filepath.Join(dist, name, "waybill")
		if version := output(t, dist, binary, "version"); !strings.HasPrefix(version, "waybill 9.8.7-rc.1 ") {
			t.Errorf("the version is %q", version)
		}
		runDemo(t, binary)
	})

	t.Run("the Debian package", func(t *testing.T) {
		stack.Require(t, "dpkg-deb", "dpkg")
		stack.Require(t, "systemd-analyze", "systemd")
		debian, root := "waybill_9.8.7~rc.1_"+runtime.GOARCH+".deb", filepath.Join(t.TempDir(), "root")
		if fields := output(t, dist, "dpkg-deb", "--field", debian, "Package", "Version"); fields != "Package: waybill\nVersion: 9.8.7~rc.1\n" {
			t.Errorf("the package says %q", fields)
		}
		output(t, dist, "dpkg-deb", "--raw-extract", debian, root)
		output(t, root, "md5sum", "--check", "DEBIAN/md5sums")
		for _, script := range []string{"postinst", "prerm", "postrm"} {
			output(t, root, "sh", "-n", "DEBIAN/"+script)
		}
		if settings := read(t, root, "DEBIAN/conffiles"); settings != "/etc/waybill/waybill.yaml\n" {
			t.Errorf("an upgrade would keep only %q", settings)
		}
		checkCompletion(t, root)
		checkUnit(t, root)
	})
}

func checkCompletion(t *testing.T, root string) {
	if registered := output(t, root, "bash", "-c", ". usr/share/bash-completion/completions/waybill && complete -p waybill"); !strings.Contains(registered, "__start_waybill") {
		t.Errorf("bash has %q", registered)
	}
	// This is how the scripts of all shells ask for their words.
	if words := output(t, root, "usr/bin/waybill", "__complete", "topics", "a"); !strings.HasPrefix(words, "apply\t") {
		t.Errorf("the completions are %q", words)
	}
}

// checkUnit runs the unit's command on the package's settings, with only addresses and paths changed.
func checkUnit(t *testing.T, root string) {
	unit := replace(t, read(t, root, "usr/lib/systemd/system/waybill.service"), "=/usr/bin/", "="+root+"/usr/bin/", " /etc/", " "+root+"/etc/")
	// It exits with 0 after most complaints.
	if complaints := output(t, root, "systemd-analyze", "verify", harness.WriteFile(t, "waybill.service", unit)); strings.Contains(complaints, "waybill") {
		t.Error(complaints)
	}
	settings := filepath.Join(root, "etc/waybill/waybill.yaml")
	for path, content := range map[string]string{
		settings: replace(t, read(t, settings), "127.0.0.1:9092", stack.KafkaAddress(t), "127.0.0.1:6379", stack.RedisAddress(t),
			"127.0.0.1:8080", "127.0.0.1:0", " /var/", " "+root+"/var/", " /etc/", " "+root+"/etc/"),
		filepath.Join(root, "etc/waybill/operator-key"):   harness.OperatorKey + "\n",
		filepath.Join(root, "etc/waybill/encryption-key"): "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=\n",
	} {
		expect.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	}
	if apply := harness.Launch(t, nil, "topics", "apply", "--config", settings); apply.Wait() != 0 {
		t.Fatal("topics apply failed")
	}
	runUntil(t, `"msg":"ready"`, strings.Fields(matches(`ExecStart=(.*)`, unit)[0])...)
}
