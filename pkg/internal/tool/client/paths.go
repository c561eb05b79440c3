package client

import (
	"net/url"
	"strings"
)

// EndpointsPath is the list of endpoints.
const EndpointsPath = "/v1/webhook_endpoints"

// EndpointPath is one endpoint.
func EndpointPath(id string) string { return EndpointsPath + "/" + url.PathEscape(id) }

// ShownURL leaves out the query, where tokens are kept.
func ShownURL(address string) string {
	if start, _, found := strings.Cut(address, "?"); found {
		return start + "?…"
	}
	return address
}
