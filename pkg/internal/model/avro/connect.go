package avro

import (
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/model/connect"
)

// translation has the types that are done or under way, since a schema can be recursive.
type translation map[*node]*connect.Schema

// of returns nil for a type whose JSON is final: one with a logical type of Avro's own, or a union of several.
func (t translation) of(current *node) *connect.Schema {
	if current.kind == kindUnion {
		branches := slices.DeleteFunc(slices.Clone(current.branches), func(branch *node) bool { return branch.kind == kindNull })
		if len(branches) != 1 {
			return nil
		}
		current = branches[0]
	}
	if t[current] != nil || current.logical != "" {
		return t[current]
	}
	made := &connect.Schema{Name: current.connectName}
	t[current] = made
	if current.element != nil {
		made.Element = t.of(current.element)
	}
	if current.kind == kindRecord {
		made.Fields = map[string]*connect.Schema{}
	}
	for _, each := range current.fields {
		made.Fields[each.name] = t.of(each.node)
	}
	return made
}
