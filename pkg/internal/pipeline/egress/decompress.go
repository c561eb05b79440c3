package egress

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// No request asks for compression, but some hosts compress all the same. A few bytes can ask for a window of megabytes,
// so decompressing takes turns and is charged like the steps of a handshake. It stops at MaxBodyBytes.

const (
	// maxCodings allows for a proxy that compresses what its application has compressed.
	maxCodings = 2
	// maxZstdWindow is the limit of RFC 9659. That of Brotli is 16 MiB by its format.
	maxZstdWindow = 8 << 20
)

// readable returns a response's body without its compression, or else a note in its place.
func (a *account) readable(ctx context.Context, response Response) []byte {
	codings := codingsOf(response)
	if len(codings) == 0 {
		return response.Body
	}
	ctx, cancel := context.WithTimeout(ctx, bodyTimeout)
	defer cancel()
	turn := &steps{ctx: ctx, owner: a}
	var plain []byte
	if len(codings) <= maxCodings && turn.begin() == nil {
		plain = response.Body
		for _, coding := range slices.Backward(codings) {
			plain = decompress(plain, coding)
		}
		turn.end()
	}
	switch {
	case plain != nil:
		return plain
	case utf8.Valid(response.Body):
		// Some hosts write a character set in that header, or leave it on a page that they have replaced.
		return response.Body
	}
	return fmt.Appendf(nil, "[%d bytes in the encoding %.32q, which could not be read]", len(response.Body), strings.Join(codings, ", "))
}

// codingsOf returns a body's codings in the order in which they were applied. It stops at one more than maxCodings.
func codingsOf(response Response) (codings []string) {
	if len(response.Body) == 0 {
		return nil
	}
	for _, value := range response.Header["Content-Encoding"] {
		for coding := range strings.SplitSeq(value, ",") {
			coding = strings.ToLower(strings.TrimSpace(coding))
			if coding != "" && coding != "identity" && len(codings) <= maxCodings {
				codings = append(codings, coding)
			}
		}
	}
	if codings == nil && bytes.HasPrefix(response.Body, []byte("\x1f\x8b\x08")) {
		return []string{"gzip"}
	}
	return codings
}

// decompress returns what can be read, since the input may have been cut off. It returns nil if nothing can.
func decompress(packed []byte, coding string) []byte {
	source, err := decoder(packed, coding)
	if err != nil {
		return nil
	}
	defer source.Close()
	plain, err := io.ReadAll(io.LimitReader(source, MaxBodyBytes))
	if err != nil && len(plain) == 0 {
		return nil
	}
	return plain
}

func decoder(packed []byte, coding string) (io.ReadCloser, error) {
	switch source := bytes.NewReader(packed); coding {
	case "gzip", "x-gzip":
		return gzip.NewReader(source)
	case "deflate":
		// The name means zlib's format, but IIS leaves out its wrapper.
		if wrapped, err := zlib.NewReader(source); err == nil {
			return wrapped, nil
		}
		return flate.NewReader(bytes.NewReader(packed)), nil
	case "br":
		return io.NopCloser(brotli.NewReader(source)), nil
	case "zstd":
		made, err := zstd.NewReader(source, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
		if err != nil {
			return nil, err
		}
		return made.IOReadCloser(), nil
	}
	return nil, fmt.Errorf("the coding %q is not known", coding)
}
