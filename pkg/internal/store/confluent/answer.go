package confluent

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/waybill-hq/waybill/pkg/internal/model/avro"
)

// maxAnswerBytes leaves room for the escapes in a schema of the largest size.
const maxAnswerBytes = 8 * avro.MaxSchemaBytes

var (
	errUnknown  = errors.New("the Schema Registry does not know it")
	errNoSchema = errors.New("its answer has no schema; check WAYBILL_SCHEMA_REGISTRY_URL")
)

// classify believes only the registry's own codes for what is missing. A bare 404 comes from
// a proxy or a wrong URL, and taking it for a verdict would dead-letter every record.
func classify(err error) error {
	answer, ok := errors.AsType[*sr.ResponseError](err)
	if !ok {
		return err
	}
	switch answer.ErrorCode {
	case sr.ErrSchemaNotFound.Code, sr.ErrSubjectNotFound.Code, sr.ErrVersionNotFound.Code:
		return errUnknown
	}
	return statusError(answer.StatusCode)
}

// statusError is an answer that is no verdict. Its body is left out, since a proxy's error page can repeat the request's credentials.
type statusError int

func (s statusError) Error() string {
	status := fmt.Sprintf("it answered %d %s", int(s), http.StatusText(int(s)))
	if s < http.StatusInternalServerError {
		status += "; check WAYBILL_SCHEMA_REGISTRY_URL and its credentials"
	}
	return status
}

// boundedTransport limits answers, which sr reads whole.
type boundedTransport struct{ next http.RoundTripper }

func (b boundedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := b.next.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxAnswerBytes)
	}
	return response, err
}
