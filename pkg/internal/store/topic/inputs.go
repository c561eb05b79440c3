package topic

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// ErrBadInput marks an input topic that no amount of waiting will make usable.
var ErrBadInput = errors.New("check WAYBILL_INPUTS_FILE")

// CheckInputs makes sure that the further input topics exist, and that none is Waybill's own.
func CheckInputs(ctx context.Context, admin *kadm.Client, prefix names.Prefix, inputs []string) error {
	if len(inputs) == 0 {
		return nil
	}
	// Only metadata is asked for, since the right to read a topic does not include its configs.
	details, err := admin.ListTopics(ctx, inputs...)
	if err != nil {
		return fmt.Errorf("listing Kafka's topics: %w", err)
	}
	var missing []string
	for _, name := range inputs {
		if slices.Contains(Required(prefix), name) {
			return fmt.Errorf("%s is one of Waybill's own topics, and cannot be a further input: %w", name, ErrBadInput)
		}
		if !details.Has(name) {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("missing input topics %s: %w", strings.Join(missing, ", "), ErrBadInput)
	}
	return details.Error()
}
