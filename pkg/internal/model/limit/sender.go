package limit

// These are the limits of the sender.
const (
	RequestsInFlight Name = "requests_in_flight"
	BytesInFlight    Name = "bytes_in_flight"
	MaxWaiting       Name = "max_waiting"
	UnwrittenResults Name = "unwritten_results"
	Retrying         Name = "retrying_deliveries"
)
