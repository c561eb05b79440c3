package status

import (
	"context"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/limits"
)

// atLimit reads from the same Redis as the ledgers.
func (s Source) atLimit(ctx context.Context) (shown []apitypes.PartnerAtLimit, _ error) {
	hits, err := limits.Store{Client: s.Ledger.Client, Prefix: s.Ledger.Prefix}.Recent(ctx)
	for _, hit := range hits {
		shown = append(shown, apitypes.PartnerAtLimit{PartnerID: hit.PartnerID, Limit: string(hit.Limit), ReachedAt: hit.At.UTC().Truncate(time.Millisecond)})
	}
	return shown, err
}
