package limit

// These are the limits of fan-out.
const (
	// FilterSteps is reached when a partner's filters need more steps for one event than they may take.
	FilterSteps Name = "filter_steps"
	// FanoutTurns is reached when an event's copies wait for the turns of other large events.
	FanoutTurns Name = "fanout_turns"
)
