package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/web/throttle"
)

// readBody has room reserved for a body before it reads more than a small one's worth.
func (a *admission) readBody(reserve func(context.Context, int64) error) ([]byte, error) {
	size, most := a.request.ContentLength, a.route.bodyLimit()
	if size == 0 {
		return nil, nil
	}
	if size < 0 || size > most {
		size = most
	}
	control, source := http.NewResponseController(a.writer), http.MaxBytesReader(a.writer, a.request.Body, most)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
	var body bytes.Buffer
	_, err := body.ReadFrom(io.LimitReader(source, throttle.SmallBytes+1))
	if err == nil && body.Len() > throttle.SmallBytes {
		if err := reserve(a.request.Context(), size); err != nil {
			return nil, err
		}
		_ = control.SetReadDeadline(time.Now().Add(bodyTimeout))
		if a.request.ContentLength > 0 {
			body.Grow(int(size) - body.Len() + bytes.MinRead)
		}
		_, err = body.ReadFrom(source)
	}
	if _, exceeded := errors.AsType[*http.MaxBytesError](err); exceeded {
		return nil, tooLarge("the body is larger than this route's limit of %d bytes", most)
	}
	if err != nil {
		return nil, invalid("the body did not arrive whole within %s", bodyTimeout)
	}
	// A deadline left standing would cancel the request while it waits for something else.
	_ = control.SetReadDeadline(time.Time{})
	return body.Bytes(), nil
}

func (a *admission) reserveAsStranger(ctx context.Context, size int64) error {
	release, err := a.Throttle.ReserveStrangersBody(ctx, size)
	if err == nil {
		a.releaseBody = release
	}
	return err
}
