package topic

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// ErrRefused means that a plan has a change that would break a promise.
var ErrRefused = errors.New("nothing was changed, because the plan would break a promise")

// Refused returns ErrRefused if any of the changes is a refusal.
func Refused(changes []Change) error {
	if slices.ContainsFunc(changes, func(change Change) bool { return change.Action == Refuse }) {
		return ErrRefused
	}
	return nil
}

// Apply makes the changes unless one is refused, and returns once they can be used. It is safe to repeat.
func Apply(ctx context.Context, admin *kadm.Client, changes []Change) error {
	if err := Refused(changes); err != nil {
		return err
	}
	// A new deliveries partition must find its outcomes partition there.
	for _, last := range []bool{false, true} {
		for _, change := range changes {
			if last != (change.Action == Grow && strings.HasSuffix(change.Topic, "."+names.Deliveries)) {
				continue
			}
			if err := change.apply(ctx, admin); err != nil {
				return fmt.Errorf("%s %s: %w", change.Action, change.Topic, err)
			}
		}
	}
	// Brokers learn of a change some time after the controller has answered.
	for !visible(ctx, admin, changes) {
		if !wait.For(ctx, 50*time.Millisecond) {
			return fmt.Errorf("waiting for the changes to appear: %w", ctx.Err())
		}
	}
	return nil
}

func visible(ctx context.Context, admin *kadm.Client, changes []Change) bool {
	var topics []string
	lastGrants := map[string]grant{}
	for _, change := range changes {
		switch change.Action {
		case Create, Grow:
			topics = append(topics, change.Topic)
		case Grant:
			lastGrants[change.grant.principal] = change.grant
		default:
		}
	}
	for principal, last := range lastGrants {
		if allowed, err := allowedTo(ctx, admin, principal); err != nil || len(last.without(allowed).operations) > 0 {
			return false
		}
	}
	if len(topics) == 0 {
		return true
	}
	found, err := describe(ctx, admin, topics)
	return err == nil && len(found) == len(topics) && !slices.ContainsFunc(changes, func(change Change) bool {
		return change.Action == Grow && found[change.Topic].Partitions < change.partitions
	})
}

func (c Change) apply(ctx context.Context, admin *kadm.Client) error {
	switch c.Action {
	case Create:
		return c.create(ctx, admin)
	case Configure:
		for key, value := range c.config {
			responses, err := admin.AlterTopicConfigs(ctx, []kadm.AlterConfig{{Name: key, Value: value}}, c.Topic)
			if err != nil {
				return err
			}
			if responses[0].Err != nil {
				return fmt.Errorf("%w %s", responses[0].Err, responses[0].ErrMessage)
			}
		}
	case Grow:
		responses, err := admin.UpdatePartitions(ctx, int(c.partitions), c.Topic)
		if response := responses[c.Topic]; err == nil && response.Err != nil {
			return fmt.Errorf("%w %s", response.Err, response.ErrMessage)
		}
		return err
	case Grant:
		return c.grant.apply(ctx, admin)
	case Keep, Refuse:
	}
	return nil
}

// create leaves out, one after another, the replicationKeys that the cluster may not let its users set.
// The next plan shows whether the cluster's own values differ.
func (c Change) create(ctx context.Context, admin *kadm.Client) error {
	config := maps.Clone(c.config)
	for dropped := 0; ; dropped++ {
		response, err := admin.CreateTopic(ctx, c.partitions, c.replication, config, c.Topic)
		if err == nil || errors.Is(err, kerr.TopicAlreadyExists) {
			return nil
		}
		refused := errors.Is(err, kerr.PolicyViolation) || errors.Is(err, kerr.InvalidConfig) || errors.Is(err, kerr.InvalidRequest)
		if !refused || dropped == len(replicationKeys) {
			return fmt.Errorf("%w %s", err, response.ErrMessage)
		}
		delete(config, replicationKeys[dropped])
	}
}
