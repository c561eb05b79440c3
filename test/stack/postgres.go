package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
)

// Postgres is a PostgreSQL with logical replication, whose user postgres needs no password.
type Postgres struct {
	*Server
	programs string
}

// OwnPostgres starts Debian's PostgreSQL for one test.
func OwnPostgres(t testing.TB) Postgres {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres") // The pattern is constant and valid.
	if len(found) == 0 {
		t.Fatal("PostgreSQL is not installed; on Debian or Ubuntu run `sudo apt-get install postgresql`")
	}
	database := Postgres{programs: filepath.Dir(found[len(found)-1])}
	database.Server = Own(t, func(directory string, port int) (*Server, error) {
		data, start := filepath.Join(directory, "data"), []string{"env"}
		err := prepare(directory, port)
		if os.Geteuid() == 0 {
			// It refuses to run as root.
			start = []string{"setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"}
			err = errors.Join(err, os.Chmod(filepath.Dir(directory), 0o755), run("chown", "postgres", directory))
		}
		setUp := slices.Concat(start, []string{filepath.Join(database.programs, "initdb"), "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", data})
		return &Server{
			Address: loopback(port), directory: directory,
			command: slices.Concat(start, []string{
				filepath.Join(database.programs, "postgres"), "-D", data, "-h", "127.0.0.1", "-p", strconv.Itoa(port), "-k", "", "-c", "wal_level=logical", "-c", "fsync=off",
			}),
			answers: func(context.Context) error {
				return run(filepath.Join(database.programs, "pg_isready"), "--host=127.0.0.1", fmt.Sprint("--port=", port))
			},
		}, errors.Join(err, run(setUp[0], setUp[1:]...))
	})
	// Unlike a kill, this also ends its children and frees its shared memory.
	t.Cleanup(func() {
		expect.NoError(t, database.process.Signal(syscall.SIGQUIT))
		<-database.exited
	})
	return database
}

// Port is that of Address.
func (p Postgres) Port() string {
	_, port, _ := net.SplitHostPort(p.Address)
	return port
}

// Run gives statements to psql, and returns the rows that they print.
func (p Postgres) Run(t testing.TB, statements string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), filepath.Join(p.programs, "psql"),
		"--host=127.0.0.1", "--port="+p.Port(), "--username=postgres", "--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1")
	command.Stdin = strings.NewReader(statements)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, output)
	}
	return strings.TrimSpace(string(output))
}
