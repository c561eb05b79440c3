package limit

// These are the limits of the notifier.
const (
	AlertRate     Name = "alert_rate"
	AlertsWaiting Name = "alerts_waiting"
)
