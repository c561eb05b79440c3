package limit

// These are the limits of fan-out.
const (
	// FilterSteps is reached when a partner's filters need more steps for one event than they may take.
	FilterSteps Name = "filter_steps"
	// FanoutTurns is reached when a partner's events are deferred, so that others need not wait for their copies or filters.
	FanoutTurns Name = "fanout_turns"
)
