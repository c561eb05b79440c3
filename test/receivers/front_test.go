//go:build full

package receivers

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"text/template"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// program is a server that partners put in front of their handler.
type program struct {
	name, template string
	// command gets the configuration's path as its last argument.
	command []string
	// It reloads at a signal, or else by a command.
	reloadSignal  syscall.Signal
	reloadCommand []string
}

var (
	nginx   = program{name: "nginx", template: "nginx.conf.tmpl", command: []string{"/usr/sbin/nginx", "-e", "stderr", "-c"}, reloadSignal: syscall.SIGHUP}
	apache  = program{name: "apache", template: "apache.conf.tmpl", command: []string{"/usr/sbin/apache2", "-DFOREGROUND", "-f"}, reloadSignal: syscall.SIGUSR1}
	haproxy = program{name: "haproxy", template: "haproxy.conf.tmpl", command: []string{"/usr/sbin/haproxy", "-W", "-db", "-f"}, reloadSignal: syscall.SIGUSR2}
	caddy   = program{name: "caddy", template: "caddy.json.tmpl", command: []string{"caddy", "run", "--config"}, reloadCommand: []string{"caddy", "reload", "--config"}}
	node    = program{name: "node", template: "node.js.tmpl", command: []string{"node"}}
)

// setup is what a test chooses of a front's configuration.
type setup struct {
	HTTP2 bool
	// Tight gives it short keep-alives and small limits.
	Tight bool
	// Versions and Extra are in the program's own words.
	Versions, Extra string
	// Identity is issued by the test's authority if it is left out.
	Identity stack.Identity
}

func (s setup) protocol() string {
	if s.HTTP2 {
		return "HTTP/2.0"
	}
	return "HTTP/1.1"
}

// front is a running program. Its exported fields are for the template.
type front struct {
	setup
	Directory, Address, Handler string
	// Generation counts the reloads. The handler gets it in a header.
	Generation int

	t       *testing.T
	program program
	process *os.Process
}

// startFront runs the program in a process group of its own, which ends with the test.
func startFront(t *testing.T, what program, chosen setup, handler string) *front {
	t.Helper()
	address, err := stack.LastingAddress()
	expect.NoError(t, err)
	// The test's own directory has a name that is too long for a socket.
	directory, err := os.MkdirTemp("", "waybill-front-")
	expect.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(directory) })
	f := &front{setup: chosen, Directory: directory, Address: address, Handler: handler, t: t, program: what}
	expect.NoError(t, os.WriteFile(f.path("identity.pem"), []byte(read(t, f.Identity.CertificateFile)+read(t, f.Identity.KeyFile)), 0o600))
	f.configure()

	log, err := os.OpenFile(f.path("log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	expect.NoError(t, err)
	defer log.Close()
	command := f.command(what.command)
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	expect.NoError(t, command.Start())
	f.process = command.Process
	t.Cleanup(func() {
		// Apache removes its semaphores only if it is asked to end. Workers that still have connections would outlast that.
		_ = f.process.Signal(syscall.SIGTERM)
		if what.name != apache.name {
			_ = syscall.Kill(-f.process.Pid, syscall.SIGKILL)
		}
		_ = command.Wait() // It ends by a signal.
		if t.Failed() {
			t.Logf("%s said:\n%.4000s", what.name, read(t, f.path("log")))
		}
	})
	harness.Eventually(t, what.name+" to listen", func() (string, bool) {
		probe, err := net.Dial("tcp", address)
		if err == nil {
			probe.Close()
		}
		return fmt.Sprint(err), err == nil
	})
	return f
}

func (f *front) path(name string) string { return filepath.Join(f.Directory, name) }

func (f *front) url(path string) string {
	_, port, _ := net.SplitHostPort(f.Address)
	return "https://localhost:" + port + path
}

func (f *front) command(words []string) *exec.Cmd {
	command := exec.Command(words[0], words[1:]...)
	command.Args = append(command.Args, f.path("config"))
	command.Env = append(os.Environ(), "HOME="+f.Directory)
	return command
}

func (f *front) configure() {
	parsed, err := template.ParseFiles(filepath.Join("testdata", f.program.template))
	expect.NoError(f.t, err)
	var content bytes.Buffer
	expect.NoError(f.t, parsed.Execute(&content, f))
	expect.NoError(f.t, os.WriteFile(f.path("config"), content.Bytes(), 0o644))
}

// reload starts the next generation, as the program's manual says to.
func (f *front) reload() {
	f.Generation++
	f.configure()
	if f.program.reloadCommand == nil {
		expect.NoError(f.t, f.process.Signal(f.program.reloadSignal))
	} else if output, err := f.command(f.program.reloadCommand).CombinedOutput(); err != nil {
		f.t.Fatalf("%v: %s", err, output)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	expect.NoError(t, err)
	return string(content)
}
