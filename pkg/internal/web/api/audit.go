package api

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"regexp"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/model/limit"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// maxAuditFields bounds both the names in an entry and the bytes of each.
const maxAuditFields = 32

// update changes the registry in the caller's name.
func (a *API) update(ctx context.Context, who caller, decide func(*registry.Change) error) error {
	var members map[string]jsontext.Value
	_ = decode.JSON(who.body, &members) // A body that is missing, or in YAML, has no fields to name.
	// A route without a body ignores one, so the names can be anything.
	fields := slices.DeleteFunc(slices.Sorted(maps.Keys(members)), func(name string) bool { return len(name) > maxAuditFields })
	fields = fields[:min(len(fields), maxAuditFields)]
	err := a.Registry.UpdateAs(ctx, who.partnerID, func(change *registry.Change) error {
		change.Audit = registry.AuditEntry{By: who.keyID, PartnerID: who.partnerID, Action: who.action, Fields: fields}
		return decide(change)
	})
	if reached, is := errors.AsType[*limit.ReachedError](err); is {
		a.Limits.Reached(who.partnerID, reached.Limit)
	}
	return err
}

func (a *API) addAuditRoutes() {
	handle(a, route{method: http.MethodGet, path: "/v1/audit_log", name: "listAuditLog", summary: "List changes to the registry", needs: operatorOnly}, a.listAudit)
}

var auditPlace = regexp.MustCompile(`^([1-9][0-9]{0,17}-[0-9]{1,18})?$`)

func (a *API) listAudit(ctx context.Context, _ caller, input *Paging) (*reply[apitypes.List[apitypes.AuditView]], error) {
	before, err := input.place("audit")
	if err != nil || !auditPlace.MatchString(before) {
		return nil, errBadCursor()
	}
	entries, err := a.Registry.Audit(ctx, before, input.Limit+1)
	if err != nil {
		return nil, err
	}
	result := apitypes.List[apitypes.AuditView]{Object: "list", HasMore: len(entries) > input.Limit}
	if result.HasMore {
		entries = entries[:input.Limit]
		result.NextCursor = encodeCursor("audit", entries[input.Limit-1].ID)
	}
	for _, entry := range entries {
		result.Data = append(result.Data, apitypes.AuditView{Object: "audit_entry", AuditEntry: apitypes.AuditEntry(entry)})
	}
	return answer(result), nil
}
