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

var (
	// ErrBadInput marks an input topic that no amount of waiting will make usable.
	ErrBadInput = errors.New("check WAYBILL_INPUTS_FILE")
	// ErrMissingInputs comes with ErrBadInput where the topics are only missing.
	ErrMissingInputs = errors.New("missing input topics")
)

// CheckInputs makes sure that the further input topics exist, and that none is Waybill's own.
func CheckInputs(ctx context.Context, admin *kadm.Client, prefix names.Prefix, inputs []string) error {
	for _, name := range inputs {
		if slices.Contains(Required(prefix), name) {
			return fmt.Errorf("%s is one of Waybill's own topics, and cannot be a further input: %w", name, ErrBadInput)
		}
	}
	missing, err := MissingInputs(ctx, admin, inputs)
	if len(missing) > 0 {
		return fmt.Errorf("%w %s: %w", ErrMissingInputs, strings.Join(missing, ", "), ErrBadInput)
	}
	return err
}

// MissingInputs returns those of the topics that do not exist, or that Waybill may not see.
func MissingInputs(ctx context.Context, admin *kadm.Client, inputs []string) ([]string, error) {
	if len(inputs) == 0 {
		return nil, nil
	}
	// Only metadata is asked for, since the right to read a topic does not include its configs.
	details, err := admin.ListTopics(ctx, inputs...)
	if _, forbidden := errors.AsType[*kadm.AuthError](err); err != nil && !forbidden {
		return nil, fmt.Errorf("listing Kafka's topics: %w", err)
	}
	if err == nil || len(inputs) == 1 {
		return slices.DeleteFunc(slices.Clone(inputs), details.Has), nil
	}
	// One topic that is forbidden fails the whole list, so each half is asked for alone.
	first, errFirst := MissingInputs(ctx, admin, inputs[:len(inputs)/2])
	second, errSecond := MissingInputs(ctx, admin, inputs[len(inputs)/2:])
	return append(first, second...), errors.Join(errFirst, errSecond)
}
