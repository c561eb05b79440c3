package apitypes

// ErrorBody is the one shape of every error.
type ErrorBody struct {
	Detail ErrorDetail `json:"error"`
}

// ErrorDetail says what went wrong.
type ErrorDetail struct {
	Type      string `json:"type" enum:"invalid_request_error,authentication_error,rate_limit_error,api_error"`
	Code      string `json:"code"`
	Message   string `json:"message"`
	RequestID string `json:"request_id"`
}
