package attempt

import (
	"bytes"
	"sync"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
)

// A body is rendered whole, to be signed. But a request may hang for a minute, and the caller holds the event's data all that time.
// So what is sent is the stretches of that data where they lie, and a copy of only what the profile has put around them.

const (
	// blockBytes is the shortest stretch of the data that is looked for in a body.
	blockBytes = 1 << 10
	// searchBytes is how far behind the last stretch the next is looked for. It is more than a profile can put between them.
	searchBytes = 32 << 10
)

// scratch has buffers that are held only while a body is rendered and signed, never across a wait.
var scratch = sync.Pool{New: func() any { return new([]byte) }}

// share appends pieces to body that together equal rendered, and none of which lies in rendered.
// It works from the bytes alone, so it suits any profile, and at worst copies all.
func share(body egress.Body, rendered, data []byte) egress.Body {
	// A profile can use the data twice.
	for range 2 {
		body, rendered = shareOnce(body, rendered, data)
	}
	return append(body, bytes.Clone(rendered))
}

// shareOnce goes through data once, and returns what of rendered lies behind the last stretch that it found.
func shareOnce(body egress.Body, rendered, data []byte) (_ egress.Body, rest []byte) {
	for len(data) >= blockBytes && len(rendered) >= blockBytes {
		start := bytes.Index(rendered[:min(len(rendered), searchBytes)], data[:blockBytes])
		if start < 0 {
			data = data[blockBytes:]
			continue
		}
		size := commonBlocks(rendered[start:], data)
		body = append(body, bytes.Clone(rendered[:start]), data[:size])
		rendered, data = rendered[start+size:], data[size:]
	}
	return body, rendered
}

// commonBlocks returns the size of the whole blocks with which both begin.
func commonBlocks(first, second []byte) (size int) {
	for size+blockBytes <= min(len(first), len(second)) && bytes.Equal(first[size:size+blockBytes], second[size:size+blockBytes]) {
		size += blockBytes
	}
	return size
}
