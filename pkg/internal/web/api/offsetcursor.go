package api

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

// offsetCursors are the cursors of one list of an endpoint. Each is an offset on the deliveries topic, which means the same
// in every process. It may not after a move to another cluster, so it then also names the move, and an older one is refused.
type offsetCursors struct {
	kind      string
	partition int32
	move      *registry.Move
}

func (a *API) cursorsOf(list string, target *registry.Target) offsetCursors {
	return offsetCursors{kind: list + "/" + target.ID.String(), partition: target.Partition, move: a.Registry.Move()}
}

func (c offsetCursors) moveName() string { return strconv.FormatInt(c.move.At.UnixMilli(), 36) }

func (c offsetCursors) encode(offset int64) apitypes.NullString {
	place := strconv.FormatInt(offset, 10)
	if !c.move.Keeps(c.partition, offset) {
		place += "@" + c.moveName()
	}
	return encodeCursor(c.kind, place)
}

func (c offsetCursors) decode(paging Paging) (int64, error) {
	place, err := paging.place(c.kind)
	if err != nil || place == "" {
		return 0, err
	}
	number, moveName, named := strings.Cut(place, "@")
	offset, err := strconv.ParseUint(number, 10, 62)
	switch {
	case err != nil || named && c.move == nil:
		return 0, errBadCursor()
	case named && moveName != c.moveName() || !named && !c.move.Keeps(c.partition, int64(offset)):
		return 0, problem(http.StatusBadRequest, "invalid_cursor",
			"cursor: is from before the service moved, at %s, and could skip deliveries; leave it out, and give the created_at of the last one that you have as since",
			text.Time(c.move.At))
	}
	return int64(offset), nil
}
