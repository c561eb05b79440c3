package client

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// Metric returns the value of one series of the process that answers.
func (c Client) Metric(ctx context.Context, series string) (float64, error) {
	answer, err := c.call(ctx, http.MethodGet, "/metrics", "")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(answer)) {
		if written, found := strings.CutPrefix(line, series+" "); found {
			return strconv.ParseFloat(strings.TrimSpace(written), 64)
		}
	}
	return 0, fmt.Errorf("/metrics has no series %s", series)
}
