package client

import (
	"bytes"
	"context"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// CheckEvents asks which of the events, each as JSON, would be refused. It publishes none.
func (c Client) CheckEvents(ctx context.Context, events [][]byte) ([]apitypes.RefusedEvent, error) {
	answer, err := c.callPatiently(ctx, http.MethodPost, "/v1/events/check", batchOf(events))
	if err != nil {
		return nil, err
	}
	var checked apitypes.Checked
	stray := func(refused apitypes.RefusedEvent) bool { return refused.Index < 0 || refused.Index >= len(events) }
	if json.Unmarshal(answer, &checked) != nil || checked.Refused == nil || slices.ContainsFunc(checked.Refused, stray) {
		return nil, errNotWaybill
	}
	return checked.Refused, nil
}

// PublishEvents returns once Kafka has the events. Each must have an id, which is what makes a repeated request harmless.
func (c Client) PublishEvents(ctx context.Context, events [][]byte) error {
	answer, err := c.callPatiently(ctx, http.MethodPost, "/v1/events", batchOf(events))
	if err != nil {
		return err
	}
	var accepted apitypes.Accepted
	if json.Unmarshal(answer, &accepted) != nil || len(accepted.IDs) != len(events) {
		return errNotWaybill
	}
	return nil
}

func batchOf(events [][]byte) string {
	return `{"events":[` + string(bytes.Join(events, []byte(","))) + `]}`
}
