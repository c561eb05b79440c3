package egress

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// An answer in HTTP/1.1 is read by two rules:
//
//   - The status decides. A receiver that has said 200 has the event, whatever is wrong with the rest. net/http
//     gives no status for such an answer, and the event would be sent again.
//   - A connection is used again only after an answer without any flaw. Where its end is in doubt,
//     what is left of it could pass for the answer to the next request.

// maxHeaderLines bounds the memory of parsed headers, which is many times their size if they are short.
const maxHeaderLines = 2048

var (
	errHugeHeaders = fmt.Errorf("the response's headers are larger than %d KiB", maxHeaderBytes>>10)
	errManyHeaders = fmt.Errorf("the response has more than %d lines of headers", maxHeaderLines)
)

// answerReader reads one answer: first its head, and then its body.
type answerReader struct {
	source *bufio.Reader
	// headBytes counts interim answers too, and so bounds how many there can be.
	headBytes int
	// begun says that something other than blank lines has come.
	begun bool
	// closes says that the connection is of no more use, by the host's wish or for a flaw.
	closes bool
	// cutShort says that the end of the head was not reached, so there is no body to read.
	cutShort bool
	// oldVersion says that the answer is in HTTP/1.0.
	oldVersion bool
}

// readHead passes over interim answers, and returns the final one without its body.
func (a *answerReader) readHead() (Response, error) {
	for {
		status, err := a.readStatus()
		if err != nil {
			return Response{}, err
		}
		header, err := a.readHeader()
		interim := status/100 == 1 && status != http.StatusSwitchingProtocols
		// A host that is still writing its head when the time is up is too slow, like one that has not begun.
		if err != nil && (interim || errors.Is(err, os.ErrDeadlineExceeded)) {
			return Response{}, err
		}
		if interim {
			a.closes = a.closes || hasFraming(header)
			continue
		}
		head := Response{Status: status, Header: header}
		if errors.Is(err, errHugeHeaders) || errors.Is(err, errManyHeaders) {
			head.Advice = err.Error()
		}
		a.cutShort = err != nil
		a.closes = a.closes || a.cutShort || a.wantsClose(status, header)
		return head, nil
	}
}

// readLine returns a line without its ending. It is valid until the next read.
func (a *answerReader) readLine() ([]byte, error) {
	var long []byte
	for {
		part, err := a.source.ReadSlice('\n')
		a.headBytes += len(part)
		a.begun = a.begun || len(bytes.TrimSpace(part)) > 0
		switch {
		case a.headBytes > maxHeaderBytes:
			return nil, errHugeHeaders
		case errors.Is(err, bufio.ErrBufferFull):
			long = append(long, part...)
			continue
		case err != nil:
			return nil, err
		case long != nil:
			part = append(long, part...)
		}
		return bytes.TrimSuffix(part[:len(part)-1], []byte("\r")), nil
	}
}

func (a *answerReader) readStatus() (int, error) {
	line, err := a.readLine()
	// Some hosts end each answer with a line break too many, which can arrive late.
	for err == nil && len(line) == 0 {
		a.closes = true
		line, err = a.readLine()
	}
	if err != nil {
		return 0, err
	}
	status, found := statusOf(line)
	if !found {
		// The line is not quoted, since quoting could hide an echoed secret from whoever removes those.
		return 0, errors.New("malformed HTTP answer: it does not start with a status line")
	}
	const version, code = len("HTTP/1.1 "), len("HTTP/1.1 200")
	a.oldVersion = bytes.HasPrefix(line, []byte("HTTP/1.0 "))
	known := a.oldVersion || bytes.HasPrefix(line, []byte("HTTP/1.1 "))
	a.closes = a.closes || !known || !isDigit(line[version]) || len(line) > code && line[code] != ' '
	return status, nil
}

// statusOf takes "HTTP/" in any case, a version, blanks, and exactly three digits.
func statusOf(line []byte) (status int, found bool) {
	const name = "HTTP/"
	if len(line) < len(name) || !bytes.EqualFold(line[:len(name)], []byte(name)) {
		return 0, false
	}
	afterVersion := bytes.TrimLeft(line[len(name):], "0123456789.")
	code := bytes.TrimLeft(afterVersion, " \t")
	if digits := len(code) - len(bytes.TrimLeft(code, "0123456789")); digits != 3 || code[0] == '0' {
		return 0, false
	}
	status, err := strconv.Atoi(string(code[:3]))
	return status, err == nil
}

func isDigit(letter byte) bool { return '0' <= letter && letter <= '9' }

// readHeader leaves out the lines that are not fields. With an error, it returns the fields that came before.
func (a *answerReader) readHeader() (http.Header, error) {
	header := http.Header{}
	for range maxHeaderLines + 1 {
		line, err := a.readLine()
		if err != nil || len(line) == 0 {
			return header, err
		}
		written, value, isField := strings.Cut(string(line), ":")
		name := strings.TrimRight(written, " \t")
		isField = isField && httpguts.ValidHeaderFieldName(name)
		if isField {
			header.Add(name, strings.Trim(value, " \t"))
		}
		a.closes = a.closes || !isField || name != written || !httpguts.ValidHeaderFieldValue(value)
	}
	return header, errManyHeaders
}

func (a *answerReader) wantsClose(status int, header http.Header) bool {
	says := func(word string) bool { return httpguts.HeaderValuesContainsToken(header["Connection"], word) }
	return says("close") || a.oldVersion && !says("keep-alive") || status == http.StatusSwitchingProtocols || status == http.StatusRequestTimeout
}

func hasFraming(header http.Header) bool {
	return header["Transfer-Encoding"] != nil || header["Content-Length"] != nil
}

// These stand for a body's length where the head gives none.
const inChunks, untilClose = -1, -2

// bodyLength makes the best of a head that is unclear about it.
func (a *answerReader) bodyLength(head Response) int64 {
	codings, lengths := head.Header["Transfer-Encoding"], head.Header["Content-Length"]
	length := int64(untilClose)
	if len(lengths) > 0 {
		first, _, listed := strings.Cut(lengths[0], ",")
		parsed, err := strconv.ParseUint(first, 10, 63)
		if err == nil {
			length = int64(parsed)
		}
		a.closes = a.closes || err != nil || listed || slices.ContainsFunc(lengths, func(each string) bool { return each != lengths[0] })
	}
	if len(codings) > 0 {
		chunked := httpguts.HeaderValuesContainsToken(codings, "chunked")
		if chunked {
			length = inChunks
		}
		plainly := chunked && len(codings) == 1 && len(codings[0]) == len("chunked")
		a.closes = a.closes || !plainly || len(lengths) > 0 || a.oldVersion || head.Header["Trailer"] != nil
	}
	if a.cutShort || head.Status/100 == 1 || head.Status == http.StatusNoContent || head.Status == http.StatusNotModified {
		// A host that announces a body here may send it.
		a.closes = a.closes || length != 0 && length != untilClose
		return 0
	}
	return length
}

// readBody returns as much of the body as there is, up to MaxBodyBytes.
func (a *answerReader) readBody(length int64) []byte {
	var source io.Reader = a.source
	most := int64(MaxBodyBytes)
	if length == inChunks {
		source = httputil.NewChunkedReader(a.source)
	} else if length != untilClose {
		most = min(most, length)
	}
	body, err := io.ReadAll(io.LimitReader(source, most))
	whole := int64(len(body)) == length
	if length == inChunks && err == nil && len(body) < MaxBodyBytes {
		whole = a.readLastBreak()
	}
	a.closes = a.closes || !whole
	return body
}

// readLastBreak says whether the chunks end without trailers, which are not worth reading.
func (a *answerReader) readLastBreak() bool {
	var last [2]byte
	_, err := io.ReadFull(a.source, last[:])
	return err == nil && string(last[:]) == "\r\n"
}

// reusable is for after the body. Whatever follows an answer would be taken for that of the next request.
func (a *answerReader) reusable() bool { return !a.closes && a.source.Buffered() == 0 }
