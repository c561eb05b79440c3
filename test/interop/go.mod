// The vendors' libraries live in this module, so that the product does not depend on them.
module github.com/waybill-hq/waybill/test/interop

go 1.26.0

require (
	github.com/google/go-github/v93 v93.0.0
	github.com/stripe/stripe-go/v85 v85.0.0
	github.com/waybill-hq/waybill v0.0.0
)

replace github.com/waybill-hq/waybill => ../..
