package egress

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// reading is what a client makes of the bytes on a connection. Its status is 0 if it finds no answer.
type reading struct {
	status     int
	body       string
	reusable   bool
	unread     int
	retryAfter string
}

func readOurs(source io.Reader) reading {
	buffered := bufio.NewReaderSize(source, 1024)
	answer := answerReader{source: buffered}
	head, err := answer.readHead()
	if err != nil {
		return reading{}
	}
	if length := answer.bodyLength(head); length != 0 {
		head.Body = answer.readBody(length)
	}
	rest, _ := io.ReadAll(buffered)
	return reading{head.Status, string(head.Body), !answer.closes, len(rest), head.Header.Get("Retry-After")}
}

func readTheirs(wire []byte) reading {
	buffered := bufio.NewReader(bytes.NewReader(wire))
	for {
		response, err := http.ReadResponse(buffered, nil)
		if err != nil {
			return reading{}
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if response.StatusCode/100 != 1 || response.StatusCode == http.StatusSwitchingProtocols {
			rest, _ := io.ReadAll(buffered)
			return reading{response.StatusCode, string(body), err == nil && !response.Close, len(rest), response.Header.Get("Retry-After")}
		}
	}
}

const ok, chunks = "HTTP/1.1 200 OK\r\n", "2\r\nab\r\n1\r\nc\r\n0\r\n\r\n"

// These all have the status 200 and the body "abc".
var (
	sound = []string{
		ok + "Content-Length: 3\r\nRetry-After: 2\r\n\r\nabc",
		ok + "content-length:3\r\nContent-Length: 3\r\n\r\nabc",
		ok + "Transfer-Encoding: Chunked\r\n\r\n" + chunks,
		ok + "X-Long: " + strings.Repeat("x", 3000) + "\r\nContent-Length: 3\r\n\r\nabc",
		"HTTP/1.1 200\nContent-Length: 3\n\nabc",
		"HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\nContent-Length: 3\r\n\r\nabc",
		"HTTP/1.1 103 Hint\r\nLink: </a>\r\n\r\n" + ok + "Content-Length: 3\r\n\r\nabc",
	}
	flawedOrClosing = []string{
		ok + "Connection: close\r\nContent-Length: 3\r\n\r\nabc",
		ok + "\r\nabc",
		ok + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks,
		ok + "Transfer-Encoding: chunked, chunked\r\n\r\n" + chunks,
		ok + "Transfer-Encoding: chunked\r\nContent-Length: 1\r\n\r\n" + chunks,
		ok + "Transfer-Encoding: identity\r\nContent-Length: 3\r\n\r\nabc",
		ok + "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\nzz\r\n",
		ok + "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\nX-Sum: 1\r\n\r\n",
		ok + "Content-Length: 3\r\nContent-Length: 4\r\n\r\nabc",
		ok + "Content-Length: 3, 3\r\n\r\nabc",
		ok + "Content-Length: -1\r\n\r\nabc",
		ok + "Content-Length: 9\r\n\r\nabc",
		ok + "Content-Length : 3\r\n\r\nabc",
		ok + "Warning in index.php on line 3\r\nContent-Length: 3\r\n\r\nabc",
		ok + " X-Indented: 1\r\nContent-Length: 3\r\n\r\nabc",
		ok + "X-Folded: 1\r\n\t2\r\nContent-Length: 3\r\n\r\nabc",
		ok + "X Name: 1\r\n: 2\r\nX-Näme: 3\r\nContent-Length: 3\r\n\r\nabc",
		ok + "X-Value: \x00\x01\r\nContent-Length: 3\r\n\r\nabc",
		ok + ok + "Content-Length: 3\r\n\r\nabc",
		"\r\n" + ok + "Content-Length: 3\r\n\r\nabc",
		"HTTP/1.1 100 Continue\r\nno field\r\n\r\n" + ok + "Content-Length: 3\r\n\r\nabc",
		"HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks,
		"HTTP/1.1 200OK\r\nContent-Length: 3\r\n\r\nabc",
		"http/1.1\t200 OK\r\nContent-Length: 3\r\n\r\nabc",
		"HTTP/2 200\r\nContent-Length: 3\r\n\r\nabc",
	}
	// These have the status 200 or 204, and nothing that can be read after it.
	bodiless = []string{
		ok, ok + "Content-", "HTTP/1.1 204 No Content\r\nContent-Length: 3\r\n\r\n",
		ok + strings.Repeat("A:\r\n", maxHeaderLines+1) + "\r\n",
	}
	noAnswers = []string{
		"", "HTTP/1.1 200", "HTTP/1.1 2000 OK\r\n\r\n", "HTTP/1.1 20\r\n\r\n", "HTTP/1.1 OK\r\n\r\n", "HTTP/1.1200\r\n\r\n",
		"200 OK\r\n\r\n", "<p>HTTP/1.1 200 OK\r\n\r\n", "HTTP/1.1 100 Continue\r\n\r\n",
	}
)

func TestTheStatusDecidesAndOnlyASoundAnswerKeepsItsConnection(t *testing.T) {
	for _, wire := range slices.Concat(sound, flawedOrClosing) {
		if got := readOurs(strings.NewReader(wire)); got.status != 200 || got.body != "abc" || got.reusable != slices.Contains(sound, wire) {
			t.Errorf("%.200q: %+v", wire, got)
		}
	}
	for _, wire := range append(bodiless, ok+"X-Huge: "+strings.Repeat("x", maxHeaderBytes)+"\r\n\r\n") {
		if got := readOurs(strings.NewReader(wire)); got.status/100 != 2 || got.body != "" || got.reusable {
			t.Errorf("%.200q: %+v", wire, got)
		}
	}
	for _, wire := range noAnswers {
		if got := readOurs(strings.NewReader(wire)); got.status != 0 {
			t.Errorf("%q: %+v", wire, got)
		}
	}
}

// We may find a status where net/http finds none. But we never find another, and keep no connection that it would read otherwise.
func FuzzAnswersAreReadAsNetHTTPReadsThem(f *testing.F) {
	for _, wire := range slices.Concat(sound, flawedOrClosing, bodiless, noAnswers) {
		f.Add([]byte(wire))
		f.Add([]byte(wire + ok))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		if len(wire) >= MaxBodyBytes {
			// net/http has no limits of its own here.
			return
		}
		ours, theirs := readOurs(bytes.NewReader(wire)), readTheirs(wire)
		// net/http also takes "099" and "+20" for a status.
		if theirs.status >= 100 && ours.status != theirs.status {
			t.Errorf("we read %+v, and net/http %+v", ours, theirs)
		}
		if ours.reusable && ours != theirs {
			t.Errorf("we keep the connection after %+v, and net/http reads %+v", ours, theirs)
		}
		dripped := readOurs(iotest.OneByteReader(bytes.NewReader(wire)))
		if dripped.status != ours.status || dripped.reusable != ours.reusable || ours.reusable && dripped != ours {
			t.Errorf("we read %+v at once, and %+v byte by byte", ours, dripped)
		}
	})
}
