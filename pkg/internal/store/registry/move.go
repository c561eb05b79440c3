package registry

import "time"

// Move records that the installation has gone to another Kafka cluster, whose offsets may differ. The JSON names are a stored format.
type Move struct {
	At time.Time `json:"at"`
	// SameUpTo has, for each deliveries partition, an offset up to which all the clusters so far are known to agree.
	SameUpTo []int64 `json:"same_up_to"`
}

// Keeps says whether an offset from before the move still means the same. Without a move, all do.
func (m *Move) Keeps(partition int32, offset int64) bool {
	return m == nil || offset == 0 || int(partition) < len(m.SameUpTo) && offset <= m.SameUpTo[partition]
}

// latestMove is the id of the one Move that is kept.
const latestMove = "latest"

// Move returns nil for an installation that has never moved.
func (r *Registry) Move() *Move { return find(r.current.Load().moves, latestMove) }

// PutMove replaces the latest move.
func (c *Change) PutMove(move Move) { put(c, kindMove, latestMove, move) }
