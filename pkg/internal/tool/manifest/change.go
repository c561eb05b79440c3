package manifest

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

// Action is what is done about an object.
type Action string

// Keep marks an endpoint that a partner in the file has, and the file does not.
const (
	Create Action = "create"
	Update Action = "update"
	Keep   Action = "keep"
)

const kindEndpoint = "endpoint"

// Change is one object that differs.
type Change struct {
	Action Action  `json:"action"`
	Kind   string  `json:"kind"`
	Name   string  `json:"name"`
	ID     string  `json:"id,omitzero"`
	Fields []Field `json:"fields"`
	// SecretMadeUp is set once a new endpoint without a secret of its own exists. Secret has it only if it was asked for.
	SecretMadeUp bool   `json:"secret_made_up,omitzero"`
	Secret       string `json:"secret,omitzero"`

	path string
	body members
}

// Field has its values as JSON, or as a word where they are secret. An empty one is not set.
type Field struct {
	Name string `json:"name"`
	From string `json:"from"`
	To   string `json:"to"`
}

// members is a JSON object whose values keep their spelling. It has secrets as they are, since it is sent to the API.
type members map[string]jsontext.Value

func membersOf[T any](object T) (all members) {
	encoded, err := json.Marshal(object, json.Deterministic(true), secret.Revealing)
	if err == nil {
		err = json.Unmarshal(encoded, &all)
	}
	if err != nil {
		// Whatever gets here was decoded from JSON.
		panic(err)
	}
	return all
}

// get gives null, which clears a field, for one that is not there.
func (m members) get(name string) jsontext.Value {
	if m[name] == nil {
		return jsontext.Value("null")
	}
	return m[name]
}

// differ returns nil if the stored object is the wanted one. stored is nil if there is none, and key is the member that names it.
func differ(kind, listPath, key, name string, stored, wanted members) *Change {
	change := &Change{Action: Update, Kind: kind, Name: name, path: listPath + "/" + name, body: members{}}
	if stored == nil {
		change.Action, change.path, change.body = Create, listPath, wanted
	}
	all := maps.Clone(wanted)
	maps.Copy(all, stored)
	for _, field := range slices.Sorted(maps.Keys(all)) {
		if from, to := string(stored[field]), string(wanted[field]); from != to && field != key && field != "created_at" {
			change.Fields, change.body[field] = append(change.Fields, Field{field, from, to}), wanted.get(field)
		}
	}
	if stored != nil && len(change.Fields) == 0 {
		return nil
	}
	return change
}

// Apply makes one change.
func (c *Change) Apply(ctx context.Context, api client.Client, keepSecret bool) error {
	method := http.MethodPatch
	if c.Action == Create {
		method = http.MethodPost
	}
	made, err := client.Send[apitypes.EndpointView](ctx, api, method, c.path, c.body)
	if err != nil {
		return fmt.Errorf("%s %s: %w", c.Kind, c.Name, err)
	}
	if c.Kind == kindEndpoint && c.Action == Create {
		c.ID, c.SecretMadeUp = made.Value.ID, c.body["secret"] == nil && made.Value.PublicKey == "" && made.Value.URL != ""
		if c.SecretMadeUp && keepSecret {
			c.Secret = made.Value.Secret
		}
	}
	return nil
}
