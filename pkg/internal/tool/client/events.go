package client

import (
	"bytes"
	"context"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// CheckEvents asks which of the events, each as JSON, would be refused. It publishes none. Release 0.2.0 answers without warnings.
func (c Client) CheckEvents(ctx context.Context, events [][]byte) (apitypes.Checked, error) {
	answer, err := c.callPatiently(ctx, http.MethodPost, "/v1/events/check", batchOf(events))
	if err != nil {
		return apitypes.Checked{}, err
	}
	var checked apitypes.Checked
	stray := func(index int) bool { return index < 0 || index >= len(events) }
	if json.Unmarshal(answer, &checked) != nil || checked.Refused == nil ||
		slices.ContainsFunc(checked.Refused, func(each apitypes.RefusedEvent) bool { return stray(each.Index) }) ||
		slices.ContainsFunc(checked.Warnings, func(each apitypes.EventWarning) bool { return stray(each.Index) }) {
		return apitypes.Checked{}, errNotWaybill
	}
	return checked, nil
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
