package egress

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
)

// These are from RFC 9113.
const (
	frameHeaderBytes = 9
	settingBytes     = 6
	// leastFrameSize is the size of frame that every peer must take.
	leastFrameSize = 16 << 10

	priorityFrame, settingsFrame, lastKnownFrame = 0x2, 0x4, 0x9
	maxFrameSizeSetting                          = 0x5
)

var errHugeFrame = errors.New("an HTTP/2 frame is larger than was agreed")

// frameReader stands between TLS and net/http's HTTP/2, which has no setting for any of this:
//
//   - It meters frames, of which thousands fit in one read, and many need an answer.
//   - It hides a host's offer to take large frames. net/http would keep a buffer of that size,
//     up to 512 KiB, for each body that it is sending, and another for each connection.
//   - It drops the frames that a client ignores. net/http would write a line to the log for each.
type frameReader struct {
	net.Conn
	meter *meter

	header [frameHeaderBytes]byte
	// ready is given out first, and then remaining bytes of the frame straight from the connection.
	ready     []byte
	remaining int
}

func (f *frameReader) Read(buffer []byte) (int, error) {
	for len(f.ready) == 0 && f.remaining == 0 {
		if err := f.nextFrame(); err != nil {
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
	default:
		f.ready, f.remaining = f.header[:], size
		return nil
	}
}

func (f *frameReader) readSettings(size int) error {
	frame := make([]byte, frameHeaderBytes+size)
	settings := frame[copy(frame, f.header[:]):]
	if _, err := io.ReadFull(f.Conn, settings); err != nil {
		return err
	}
	for ; len(settings) >= settingBytes; settings = settings[settingBytes:] {
		if binary.BigEndian.Uint16(settings) == maxFrameSizeSetting {
			binary.BigEndian.PutUint32(settings[2:], leastFrameSize)
		}
	}
	f.ready = frame
	return nil
}
