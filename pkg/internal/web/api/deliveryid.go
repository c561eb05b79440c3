package api

import (
	"context"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/history"
)

// deliveriesSpelled returns the ids that a text can stand for: usually one, and none if it is no delivery's.
// Every profile counts, since an endpoint may have had another when the request was sent.
func (a *API) deliveriesSpelled(text string) (found []ids.Delivery) {
	if id, err := ids.ParseDelivery(text); err == nil {
		return []ids.Delivery{id}
	}
	if id, valid := ids.ParseBareDelivery(text); valid {
		return []ids.Delivery{id}
	}
	for _, contract := range a.Registry.Profiles() {
		for _, id := range contract.DeliveriesSpelled(text) {
			if !slices.Contains(found, id) {
				found = append(found, id)
			}
		}
	}
	return found
}

// storedDeliveryIDs rewrites ids as dead letters and the history have them. A text that is no id stays, and matches nothing.
func (a *API) storedDeliveryIDs(texts []string) []string {
	if len(texts) == 0 {
		// To a replay, an empty list means no delivery, and nil means any.
		return texts
	}
	var stored []string
	for _, text := range texts {
		spelled := a.deliveriesSpelled(text)
		if len(spelled) == 0 {
			stored = append(stored, text)
		}
		for _, id := range spelled {
			stored = append(stored, id.String())
		}
	}
	return stored
}

// findSpelled returns the delivery that a text stands for at one of the endpoints, or nil.
func (a *API) findSpelled(ctx context.Context, endpoints []ids.Endpoint, text string) (*history.Row, error) {
	for _, id := range a.deliveriesSpelled(text) {
		rows, err := a.History().Store.FindDeliveries(ctx, endpoints, func(ids.Endpoint) ids.Delivery { return id }, 1)
		if err != nil {
			return nil, err
		}
		if len(rows) > 0 {
			return rows[0], nil
		}
	}
	return nil, nil
}
