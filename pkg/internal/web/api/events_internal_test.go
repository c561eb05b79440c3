package api

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/test/expect"
)

func TestABatchThatIsTooLongIsNotKeptWhole(t *testing.T) {
	var events eventList
	expect.NoError(t, json.Unmarshal([]byte("["+strings.Repeat("1,", 10*maxBatchEvents)+"1]"), &events))
	expect.Equal(t, "values kept", len(events.values), maxBatchEvents+1)
}
