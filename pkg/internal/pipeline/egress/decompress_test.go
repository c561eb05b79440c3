package egress_test

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/egress"
	"github.com/waybill-hq/waybill/test/expect"
)

func pack(t *testing.T, format, plain string) string {
	var packed bytes.Buffer
	var writer io.WriteCloser
	var err error
	switch format {
	case "gzip":
		writer = gzip.NewWriter(&packed)
	case "zlib":
		writer = zlib.NewWriter(&packed)
	case "flate":
		writer, err = flate.NewWriter(&packed, flate.BestSpeed)
	case "br":
		writer = brotli.NewWriterLevel(&packed, 1)
	case "zstd":
		writer, err = zstd.NewWriter(&packed)
	}
	expect.NoError(t, err)
	_, err = io.WriteString(writer, plain)
	expect.NoError(t, err)
	expect.NoError(t, writer.Close())
	return packed.String()
}

func TestABodyThatIsCompressedUnaskedIsReadWithinABound(t *testing.T) {
	const page = "<h1>Forbidden by rule 17</h1>"
	bomb := strings.Repeat("x", 2<<20)
	type answer struct{ coding, body, want string }
	answers := []answer{
		{"gzip", pack(t, "gzip", page), page},
		{"X-GZIP", pack(t, "gzip", page), page},
		{"", pack(t, "gzip", page), page},
		{"gzip", strings.TrimSuffix(pack(t, "gzip", page), "\x00\x00"), page},
		{"deflate", pack(t, "zlib", page), page},
		{"deflate", pack(t, "flate", page), page},
		{"br", pack(t, "br", page), page},
		{"zstd", pack(t, "zstd", page), page},
		{"br, gzip", pack(t, "gzip", pack(t, "br", page)), page},
		{"gzip", page, page},
		{"UTF-8", page, page},
		{"compress", "\x1f\x9d\x90\xff", `[4 bytes in the encoding "compress", which could not be read]`},
		{"gzip", pack(t, "gzip", bomb), bomb[:egress.MaxBodyBytes]},
		{"br", pack(t, "br", bomb), bomb[:egress.MaxBodyBytes]},
		{"zstd", pack(t, "zstd", bomb), bomb[:egress.MaxBodyBytes]},
	}
	for _, protocol := range []func(*street){func(*street) {}, withHTTP2} {
		next := make(chan answer, 1)
		s := newStreet(t, protocol, func(s *street) {
			s.server.Config.Handler = http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
				given := <-next
				writer.Header().Set("Content-Encoding", given.coding)
				writer.WriteHeader(http.StatusForbidden)
				_, _ = io.WriteString(writer, given.body)
			})
		})
		for _, each := range answers {
			next <- each
			if got := s.answer(requestOf("acme", 0, "/")); got != each.want {
				t.Errorf("%q: got %d bytes, %.80q", each.coding, len(got), got)
			}
		}
	}
}
