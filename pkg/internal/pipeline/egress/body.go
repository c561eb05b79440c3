package egress

import (
	"errors"
	"io"
	"sync"
)

// Body is a request's body, in pieces that are sent one after the other from where they lie.
type Body [][]byte

func (b Body) size() (total int) {
	for _, piece := range b {
		total += len(piece)
	}
	return total
}

var errRequestOver = errors.New("the request is over")

// loan lends a body to net/http, which may still be reading it after a request has returned.
type loan struct {
	mutex    sync.Mutex
	body     Body
	returned bool
}

func (l *loan) open() io.ReadCloser { return io.NopCloser(&loanReader{loan: l}) }

// recall ends all reading of the body.
func (l *loan) recall() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.body, l.returned = nil, true
}

type loanReader struct {
	*loan
	piece, offset int
}

func (r *loanReader) Read(buffer []byte) (size int, _ error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.returned {
		return 0, errRequestOver
	}
	// What one read gives becomes a frame, which then fits in one record of TLS.
	buffer = buffer[:min(len(buffer), leastFrameSize-frameHeaderBytes)]
	for r.piece < len(r.body) {
		copied := copy(buffer[size:], r.body[r.piece][r.offset:])
		size += copied
		r.offset += copied
		if r.offset < len(r.body[r.piece]) {
			return size, nil
		}
		r.piece, r.offset = r.piece+1, 0
	}
	return size, io.EOF
}
