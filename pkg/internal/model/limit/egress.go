package limit

// These are the limits on what a partner's receivers, host names and token URLs can take.
const (
	Connections     Name = "connections"
	IdleConnections Name = "idle_connections"
	ConnectionCPU   Name = "connection_cpu"
	LargeAnswers    Name = "large_answers"
	DNSLookups      Name = "dns_lookups"
	TokenFetches    Name = "token_fetches"
	TokenBytes      Name = "token_bytes"
)
