package throttle

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// MaxSpareConnections is how many connections of a process may be without an admitted request.
const MaxSpareConnections = 2048

// connections bounds a server's spare connections: those that are idle, still sending their headers, or waiting for a refusal.
// Nobody is known to own them, and they could take every descriptor of the process. The others count against their partner's requests.
type connections struct {
	most int

	mutex sync.Mutex
	known map[net.Conn]*connection
	// spare has each spare *connection, with the one that has been quiet for longest first.
	spare list.List
}

type connection struct {
	net.Conn
	all *connections
	// These belong to the mutex of all. place is nil unless it is spare.
	keepers int
	place   *list.Element
}

// connectionKey carries the connection from the server to its handlers, which have no other way between them.
type connectionKey struct{}

// LimitConnections makes a server close its quietest spare connection for each new one, once it has the most. It refuses none.
func LimitConnections(server *http.Server, most int) {
	all := &connections{most: most, known: map[net.Conn]*connection{}}
	server.ConnState = all.changed
	server.ConnContext = func(ctx context.Context, accepted net.Conn) context.Context {
		added, evicted := all.add(accepted)
		if evicted != nil {
			evicted.abort()
		}
		return context.WithValue(ctx, connectionKey{}, added)
	}
}

func (c *connections) add(accepted net.Conn) (added, evicted *connection) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.spare.Len() >= c.most {
		evicted = c.spare.Front().Value.(*connection)
		delete(c.known, evicted.Conn)
		c.requeue(evicted)
	}
	added = &connection{Conn: accepted, all: c}
	c.known[accepted] = added
	c.requeue(added)
	return added, evicted
}

func (c *connections) changed(accepted net.Conn, state http.ConnState) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	found := c.known[accepted]
	// A new one has its place from add. Moving it now could put it behind one that has spoken since.
	if found == nil || state == http.StateNew {
		return
	}
	if state == http.StateClosed || state == http.StateHijacked {
		delete(c.known, accepted)
	}
	c.requeue(found)
}

// requeue puts a connection at the end of the spare ones, or takes it out if it is kept or gone. It needs the mutex.
func (c *connections) requeue(changed *connection) {
	if changed.place != nil {
		c.spare.Remove(changed.place)
		changed.place = nil
	}
	if changed.keepers == 0 && c.known[changed.Conn] != nil {
		changed.place = c.spare.PushBack(changed)
	}
}

// KeepConnection keeps the connection of a request's context from being closed for another, until release is called.
func KeepConnection(ctx context.Context) (release func()) {
	kept, limited := ctx.Value(connectionKey{}).(*connection)
	if !limited {
		return func() {}
	}
	kept.addKeepers(1)
	return func() { kept.addKeepers(-1) }
}

func (c *connection) addKeepers(count int) {
	c.all.mutex.Lock()
	defer c.all.mutex.Unlock()
	c.keepers += count
	c.all.requeue(c)
}

// abort goes below TLS, whose farewell could keep the server from accepting for seconds.
func (c *connection) abort() {
	plain := c.Conn
	if secure, isTLS := plain.(*tls.Conn); isTLS {
		plain = secure.NetConn()
	}
	plain.Close()
}
