package harness

import (
	"github.com/waybill-hq/waybill/pkg/verify"
)

// Schemes has the scheme of each built-in profile.
var Schemes = map[string]verify.Scheme{
	"standard": verify.Standard, "fgai": verify.FGAI, "fulfillbot": verify.FulfillBot, "onestock": verify.OneStock,
	"onestock-timestamp": verify.OneStockTimestamp, "fibric": verify.Fibric, "fpt": verify.FPT,
}

// Verifies says whether a receiver with the secret would accept the request.
func Verifies(scheme verify.Scheme, secret string, request Request) bool {
	verifier, err := verify.New(scheme, secret)
	return err == nil && verifier.Verify(request.Header, request.Body) == nil
}
