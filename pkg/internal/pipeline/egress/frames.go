package egress

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"sync/atomic"

	"golang.org/x/net/http2"

	"github.com/waybill-hq/waybill/pkg/internal/model/policy"
)

// These are from RFC 9113.
const (
	frameHeaderBytes = 9
	settingBytes     = 6
	// leastFrameSize is the size of frame that every peer must take.
	leastFrameSize = 16 << 10

	// usualStreams is how many requests at once go to a host that states no limit.
	usualStreams = 100

	priorityFrame, settingsFrame, goAwayFrame, lastKnownFrame = 0x2, 0x4, 0x7, 0x9
	maxStreamsSetting, maxFrameSizeSetting, maxHeadersSetting = 0x3, 0x5, 0x6
)

var errHugeFrame = errors.New("an HTTP/2 frame is larger than was agreed")

// frameReader stands between TLS and net/http's HTTP/2, which has no setting for any of this:
//
//   - It meters frames, of which thousands fit in one read, and many need an answer.
//   - It hides a host's offer to take large frames. net/http would keep a buffer of that size,
//     up to 512 KiB, for each body that it is sending, and another for each connection.
//   - It hides a host's limit on headers, which is only advice. net/http would refuse requests that the host may take.
//   - It drops the frames that a client ignores. net/http would write a line to the log for each.
//   - It notes how many requests the host takes at once, and how many it has taken when it says GOAWAY.
type frameReader struct {
	net.Conn
	meter *meter

	// settled is closed once net/http has applied the host's first settings.
	settled    chan struct{}
	maxStreams atomic.Int32
	goAway     atomic.Pointer[goAway]
	// failure is what ended the reading between two frames.
	failure atomic.Pointer[error]

	// The rest belongs to the goroutine that reads.
	sawSettings, isSettled bool
	header                 [frameHeaderBytes]byte
	// ready is given out first, and then remaining bytes of the frame straight from the connection.
	ready     []byte
	remaining int
}

// goAway is a host's notice that a connection takes no more requests.
type goAway struct {
	taken int
	code  http2.ErrCode
	// graceful says that this or an earlier one had no error, so the host is shutting the connection down by its own wish.
	graceful bool
}

func (f *frameReader) Read(buffer []byte) (int, error) {
	for len(f.ready) == 0 && f.remaining == 0 {
		// net/http asks for more only when it has dealt with what it got.
		if f.sawSettings && !f.isSettled {
			f.isSettled = true
			close(f.settled)
		}
		if err := f.nextFrame(); err != nil {
			f.failure.Store(new(err))
			return 0, err
		}
	}
	if len(f.ready) > 0 {
		size := copy(buffer, f.ready)
		f.ready = f.ready[size:]
		return size, nil
	}
	size, err := f.Conn.Read(buffer[:min(len(buffer), f.remaining)])
	f.remaining -= size
	return size, err
}

func (f *frameReader) nextFrame() error {
	f.ready = nil
	if err := f.meter.admit(); err != nil {
		return err
	}
	if _, err := io.ReadFull(f.Conn, f.header[:]); err != nil {
		return err
	}
	f.meter.count(0)
	switch size, kind := int(binary.BigEndian.Uint32(f.header[:])>>8), f.header[3]; {
	case size > leastFrameSize:
		return errHugeFrame
	case kind == priorityFrame, kind > lastKnownFrame:
		_, err := io.CopyN(io.Discard, f.Conn, int64(size))
		return err
	case kind == settingsFrame:
		return f.readSettings(size)
	case kind == goAwayFrame:
		return f.readGoAway(size)
	default:
		f.ready, f.remaining = f.header[:], size
		return nil
	}
}

// readWhole returns the payload of a frame, which may be changed before it is given out.
func (f *frameReader) readWhole(size int) ([]byte, error) {
	frame := make([]byte, frameHeaderBytes+size)
	payload := frame[copy(frame, f.header[:]):]
	if _, err := io.ReadFull(f.Conn, payload); err != nil {
		return nil, err
	}
	f.ready = frame
	return payload, nil
}

func (f *frameReader) readSettings(size int) error {
	settings, err := f.readWhole(size)
	for ; len(settings) >= settingBytes; settings = settings[settingBytes:] {
		switch binary.BigEndian.Uint16(settings) {
		case maxFrameSizeSetting:
			binary.BigEndian.PutUint32(settings[2:], leastFrameSize)
		case maxHeadersSetting:
			binary.BigEndian.PutUint32(settings[2:], math.MaxInt32)
		case maxStreamsSetting:
			f.maxStreams.Store(int32(min(binary.BigEndian.Uint32(settings[2:]), policy.MaxInFlight)))
		}
	}
	f.sawSettings = true
	return err
}

func (f *frameReader) readGoAway(size int) error {
	payload, err := f.readWhole(size)
	// net/http refuses one that is shorter.
	if len(payload) >= 8 {
		// A client's streams have the odd numbers, in 31 bits.
		lastStream := binary.BigEndian.Uint32(payload) &^ (1 << 31)
		code, earlier := http2.ErrCode(binary.BigEndian.Uint32(payload[4:])), f.goAway.Load()
		f.goAway.Store(&goAway{taken: int((lastStream + 1) / 2), code: code, graceful: code == http2.ErrCodeNo || earlier != nil && earlier.graceful})
	}
	return err
}
