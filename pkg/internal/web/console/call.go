package console

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// operation is the path and query of an API route.
type operation struct {
	path  string
	query string
}

func v1(segments ...string) operation { return operation{path: "/v1" + joinPath(segments)} }

// with adds a query parameter, unless its value is empty.
func (o operation) with(name, value string) operation {
	if value != "" {
		o.query += "&" + name + "=" + url.QueryEscape(value)
	}
	return o
}

// answer collects what the API writes.
type answer struct {
	bytes.Buffer
	header http.Header
	status int
}

func (a *answer) Header() http.Header    { return a.header }
func (a *answer) WriteHeader(status int) { a.status = status }

// nothing is an empty body, or an answer that is of no interest.
type nothing struct{}

func (v *visit) newRequest(method string, to operation, body []byte) (*http.Request, error) {
	if to.query != "" {
		to.path += "?" + to.query[1:]
	}
	return http.NewRequestWithContext(v.ctx, method, to.path, bytes.NewReader(body))
}

func exchange[Answer any](v *visit, request *http.Request) (result Answer, _ error) {
	got := &answer{header: http.Header{}, status: http.StatusOK}
	request.RemoteAddr = v.request.RemoteAddr
	v.API.ServeHTTP(got, request)
	// The API has counted the making of its answer, but not the reading.
	defer v.Throttle.Charge(v.partnerID(), time.Now())
	switch {
	case got.status == http.StatusNoContent:
		return result, nil
	case got.status/100 == 2:
		return result, json.Unmarshal(got.Bytes(), &result, decode.Verbatim)
	}
	var failure apitypes.ErrorBody
	if json.Unmarshal(got.Bytes(), &failure, decode.Verbatim) != nil || failure.Detail.Code == "" {
		// The router answers a path with an empty segment by itself.
		return result, refuse(http.StatusNotFound, "There is no such page.")
	}
	if got.header.Get("Retry-After") != "" {
		v.writer.Header().Set("Retry-After", got.header.Get("Retry-After"))
	}
	return result, &refusal{status: got.status, Message: failure.Detail.Message, RequestID: failure.Detail.RequestID}
}

func sendRaw[Answer any](v *visit, method string, to operation, body []byte) (result Answer, _ error) {
	request, err := v.newRequest(method, to, body)
	if err != nil {
		return result, err
	}
	return exchange[Answer](v, request)
}

func get[Answer any](v *visit, from operation) (Answer, error) {
	return sendRaw[Answer](v, http.MethodGet, from, nil)
}

func send[Answer, Body any](v *visit, method string, to operation, body Body) (result Answer, _ error) {
	encoded, err := apitypes.Encode(body)
	if err != nil {
		return result, fmt.Errorf("encoding a request: %w", err)
	}
	return sendRaw[Answer](v, method, to, encoded)
}

// act calls an operation that has no body, and whose answer tells nothing new.
func (v *visit) act(method string, to operation) error {
	_, err := sendRaw[nothing](v, method, to, nil)
	return err
}

// list is a page of one of the API's lists, with links to the pages around it.
type list[Item any] struct {
	apitypes.List[Item]

	First string `json:"-"`
	Next  string `json:"-"`
}

// getPage takes the cursor from the visitor's own URL.
func getPage[Item any](v *visit, from operation) (list[Item], error) {
	page, err := get[list[Item]](v, from.with("cursor", v.query("cursor")))
	at := func(cursor string) string {
		query := v.request.URL.Query()
		query.Del("cursor")
		if cursor != "" {
			query.Set("cursor", cursor)
		}
		return "?" + query.Encode()
	}
	if v.query("cursor") != "" {
		page.First = at("")
	}
	if page.NextCursor != "" {
		page.Next = at(string(page.NextCursor))
	}
	return page, err
}

// maxChoices bounds a list that is read whole, to choose from.
const maxChoices = 1000

func getAll[Item any](v *visit, from operation) (all []Item, _ error) {
	for cursor := ""; len(all) < maxChoices; {
		page, err := get[apitypes.List[Item]](v, from.with("limit", "100").with("cursor", cursor))
		all, cursor = slices.Concat(all, page.Data), string(page.NextCursor)
		if err != nil || cursor == "" {
			return all, err
		}
	}
	return all, nil
}
