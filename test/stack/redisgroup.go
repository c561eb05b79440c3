package stack

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/test/expect"
)

const (
	// MasterName is the name under which Sentinels know the master.
	MasterName = "orders"
	// RedisAdministrator is the user, and the password, that may do anything on a locked Redis or Sentinel.
	RedisAdministrator = "administrator"
)

// RedisSetup says how servers are locked. Its zero value leaves them open.
type RedisSetup struct {
	// Authority makes them speak only TLS, and ask for a client's certificate and a user.
	Authority *Authority
	// Users and SentinelUsers are further lines of configuration, such as "user waybill on >secret ~* +@all".
	Users, SentinelUsers string
}

// OwnRedis starts one server.
func (s RedisSetup) OwnRedis(t testing.TB) *Server { return s.own(t, s.nodeLines(), false) }

// Client returns an administrator's client of one server, which closes with the test.
func (s RedisSetup) Client(t testing.TB, address string) *redis.Client {
	options := &redis.Options{Addr: address, MaxRetries: -1}
	if s.Authority != nil {
		options.Username, options.Password, options.TLSConfig = RedisAdministrator, RedisAdministrator, s.Authority.Client(RedisAdministrator)
	}
	client := redis.NewClient(options)
	t.Cleanup(func() { client.Close() })
	return client
}

func (s RedisSetup) nodeLines() string {
	lines := "appendonly yes\nsave \"\"\nmaxmemory-policy noeviction\nrepl-diskless-sync-delay 0\n" + s.Users + "\n"
	if s.Authority != nil {
		lines += fmt.Sprintf("masteruser %[1]s\nmasterauth %[1]s\n", RedisAdministrator)
	}
	return lines
}

// own writes a file of configuration, in which a server records its role for its next start.
func (s RedisSetup) own(t testing.TB, lines string, sentinel bool) *Server {
	t.Helper()
	expect.NoError(t, requireProgram("redis-server", "redis-server"))
	return Own(t, func(directory string, port int) (*Server, error) {
		if err := prepare(directory, port); err != nil {
			return nil, err
		}
		listening := fmt.Sprintf("port %d\n", port)
		if s.Authority != nil {
			identity := s.Authority.Issue("redis")
			listening = fmt.Sprintf("port 0\ntls-port %d\ntls-replication yes\ntls-cluster yes\ntls-cert-file %q\ntls-key-file %q\ntls-ca-cert-file %q\n"+
				"user default off\nuser %[5]s on >%[5]s ~* &* +@all\n", port, identity.CertificateFile, identity.KeyFile, s.Authority.File, RedisAdministrator)
		}
		path, client := filepath.Join(directory, "redis.conf"), s.Client(t, loopback(port))
		server := &Server{Address: loopback(port), directory: directory, command: []string{"redis-server", path}, answers: func(ctx context.Context) error {
			// A plain dial first, because go-redis logs each refused connection.
			if err := dial(port); err != nil {
				return err
			}
			return client.Ping(ctx).Err()
		}}
		if sentinel {
			server.command = append(server.command, "--sentinel")
		}
		return server, os.WriteFile(path, fmt.Appendf(nil, "bind 127.0.0.1\ndir %q\n%s%s", directory, listening, lines), 0o600)
	})
}

// Sentinels is a master and its replica, watched by three Sentinels. A node that is killed and started again keeps its data.
type Sentinels struct {
	Nodes, Watchers []*Server

	t       testing.TB
	clients []*redis.Client
}

// OwnSentinels returns once a failover is possible. A master counts as down after two seconds.
func (s RedisSetup) OwnSentinels(t testing.TB) *Sentinels {
	t.Helper()
	master := s.OwnRedis(t)
	place := strings.Replace(master.Address, ":", " ", 1)
	group := &Sentinels{t: t, Nodes: []*Server{master, s.own(t, s.nodeLines()+"replicaof "+place+"\n", false)}}
	awaitReply(t, s.Client(t, group.Nodes[1].Address), "master_link_status:up", "info", "replication")

	lines := fmt.Sprintf("%[1]s\nsentinel monitor %[2]s %[3]s 2\nsentinel down-after-milliseconds %[2]s 2000\nsentinel failover-timeout %[2]s 5000\n",
		s.SentinelUsers, MasterName, place)
	if s.Authority != nil {
		lines += fmt.Sprintf("sentinel auth-user %[1]s %[2]s\nsentinel auth-pass %[1]s %[2]s\nsentinel sentinel-user %[2]s\nsentinel sentinel-pass %[2]s\n",
			MasterName, RedisAdministrator)
	}
	for range 3 {
		watcher := s.own(t, lines, true)
		group.Watchers, group.clients = append(group.Watchers, watcher), append(group.clients, s.Client(t, watcher.Address))
	}
	for _, client := range group.clients {
		awaitReply(t, client, "slaves=1,sentinels=3", "info", "sentinel")
		awaitReply(t, client, "master-link-status:ok", "sentinel", "replicas", MasterName)
	}
	return group
}

// Environment has the variables that lead Waybill to the Sentinels.
func (g *Sentinels) Environment() []string {
	return []string{"WAYBILL_REDIS_SENTINELS=" + addressList(g.Watchers), "WAYBILL_REDIS_SENTINEL_MASTER=" + MasterName}
}

// Master returns the node that the first Sentinel names now.
func (g *Sentinels) Master() *Server {
	g.t.Helper()
	place, err := g.clients[0].Do(g.t.Context(), "sentinel", "get-master-addr-by-name", MasterName).StringSlice()
	expect.NoError(g.t, err)
	if strings.Join(place, ":") == g.Nodes[0].Address {
		return g.Nodes[0]
	}
	return g.Nodes[1]
}

func addressList(servers []*Server) string {
	addresses := make([]string, len(servers))
	for index, server := range servers {
		addresses[index] = server.Address
	}
	return strings.Join(addresses, ",")
}

func awaitReply(t testing.TB, client *redis.Client, part string, command ...any) {
	t.Helper()
	for deadline := time.Now().Add(startTimeout); ; time.Sleep(50 * time.Millisecond) {
		reply, err := client.Do(t.Context(), command...).Result()
		if strings.Contains(fmt.Sprint(reply), part) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%v never answered %q: %v, %v", command, part, reply, err)
		}
	}
}
