package egress

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
)

// ourFault returns nil unless a request failed for a reason on this side. Nothing that a
// receiver does may lead here, since such a failure uses no attempt and is tried again without end.
func (c *Client) ourFault(ctx context.Context, err error) *Failure {
	if outOfDescriptors(err) {
		return &Failure{Ours: true, message: "Waybill has run out of file descriptors"}
	}
	if failed, ok := errors.AsType[*proxyError](err); ok && failed.certain {
		return &Failure{Ours: true, message: failed.Error()}
	}
	_, refused := errors.AsType[*RefusedError](err)
	// A timeout or a closed connection can be the proxy's doing or the endpoint's. Only the proxy itself can tell.
	if proxy, used := c.guard.Dialer.(*Proxy); used && !refused && ctx.Err() == nil {
		if down := proxy.probe(ctx); down != nil {
			return &Failure{Ours: true, message: down.Error()}
		}
	}
	return nil
}

func outOfDescriptors(err error) bool {
	exhausted := func(err error) bool { return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) }
	lookup, ok := errors.AsType[*net.DNSError](err)
	if !ok {
		return exhausted(err)
	}
	// Go's resolver keeps only the text of its cause, and the system's says that there is no such host.
	if strings.HasSuffix(lookup.Err, syscall.EMFILE.Error()) || strings.HasSuffix(lookup.Err, syscall.ENFILE.Error()) {
		return true
	}
	spare, err := os.Open(os.DevNull)
	if err == nil {
		spare.Close()
	}
	return exhausted(err)
}
