package console

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

func (v *visit) endpointRoute(segments ...string) operation {
	return v1(slices.Concat([]string{"webhook_endpoints", v.path("endpoint")}, segments)...)
}

func (v *visit) endpointLink(segments ...string) string {
	return v.link(slices.Concat([]string{"endpoints", v.path("endpoint")}, segments)...)
}

func (v *visit) endpoint() (apitypes.EndpointView, error) {
	return get[apitypes.EndpointView](v, v.endpointRoute())
}

// endpointOrDeleted has only the id of an endpoint that the API no longer shows. Its deliveries can still be read.
func (v *visit) endpointOrDeleted() (apitypes.EndpointView, error) {
	found, err := v.endpoint()
	if hasStatus(err, http.StatusNotFound) {
		return apitypes.EndpointView{ID: v.path("endpoint"), Status: "deleted"}, nil
	}
	return found, err
}

type endpointsPage struct {
	Endpoints         list[apitypes.EndpointView]
	Contains, Partner string
}

func showEndpoints(v *visit) (err error) {
	page := endpointsPage{Contains: v.query("contains"), Partner: v.query("partner")}
	if page.Endpoints, err = getPage[apitypes.EndpointView](v, v1("webhook_endpoints").with("contains", page.Contains).with("partner_id", page.Partner)); err != nil {
		return err
	}
	return render(v, "endpoints", "Endpoints", page)
}

type endpointPage struct {
	Endpoint   apitypes.EndpointView
	Deliveries list[apitypes.DeliveryView]
	Filters    []*field
	Filtered   bool
	// Unavailable says why there is no list, which must not keep anyone from mending the endpoint.
	Unavailable string
}

func showEndpoint(v *visit) (err error) {
	var page endpointPage
	if page.Endpoint, err = v.endpointOrDeleted(); err != nil {
		return err
	}
	statuses := []choice{{Label: "Any"}}
	for _, status := range []string{"pending", "succeeded", "failed", "cancelled"} {
		statuses = append(statuses, choice{Value: status, Label: words(status)})
	}
	page.Filters = []*field{
		{Name: "status", Label: "Status", Kind: selectField, Choices: choose(statuses, v.query("status"))},
		{Name: "type", Label: "Event type", Kind: textField},
		{Name: "document_id", Label: "Document", Kind: textField},
		{Name: "since", Label: "Since (UTC)", Kind: timeField},
		{Name: "until", Label: "Until (UTC)", Kind: timeField},
	}
	route := v.endpointRoute("deliveries")
	for _, filter := range page.Filters {
		filter.Value = v.query(filter.Name)
		value, errTime := filter.Value, error(nil)
		if filter.Kind == timeField {
			value, errTime = apiTime(filter.Name, value)
		}
		route, page.Filtered, err = route.with(filter.Name, value), page.Filtered || filter.Value != "", errors.Join(err, errTime)
	}
	if err == nil {
		page.Deliveries, err = getPage[apitypes.DeliveryView](v, route)
	}
	if refused := correctable(err); refused != nil {
		filters := form{Groups: fields(page.Filters...)}
		filters.reject(v.request.URL.Query(), refused.Message)
		page.Unavailable = cmp.Or(filters.Error, "Correct the filter above.")
	} else if err != nil {
		return err
	}
	return render(v, "endpoint", page.Endpoint.Name(), page)
}
