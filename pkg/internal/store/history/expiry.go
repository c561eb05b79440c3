package history

import (
	"context"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
)

const (
	expiryBatchBytes = 4 << 20
	// roughRowBytes is a delivery's share of the disk.
	roughRowBytes = 100
)

// Expire removes what is older than the time. It can run beside the feeding.
func (s *Store) Expire(ctx context.Context, oldest time.Time) error {
	sweep := sweeper{database: s.database, batch: s.database.NewBatch()}
	defer func() { sweep.batch.Close() }()
	for from := []byte{keyRow}; from != nil && ctx.Err() == nil; {
		var err error
		if from, err = sweep.rows(ctx, from, oldest); err != nil {
			return err
		}
	}
	err := scan(s.database, []byte{keySkip}, []byte{keySkip + 1}, func(key, value []byte) (bool, error) {
		var skipped record.Skipped
		if err := json.Unmarshal(value, &skipped); err != nil || !skipped.At.Before(oldest) {
			return true, err
		}
		return ctx.Err() == nil, sweep.remove(key)
	})
	if err := errors.Join(err, sweep.batch.DeleteRange([]byte{keyLetter}, letterKey(oldest), nil), sweep.batch.Commit(pebble.NoSync)); err != nil {
		return err
	}
	// A steady trickle is reclaimed by Pebble's own compactions. A large part of the store is worth one now.
	if sweep.removed > 0 && sweep.removed*roughRowBytes >= s.DiskBytes()/10 {
		return s.database.Compact(ctx, []byte{0}, []byte{0xff}, false)
	}
	return nil
}

// DiskBytes is the size of the files that are in use.
func (s *Store) DiskBytes() uint64 { return s.database.Metrics().Table.Local.LiveSize }

type sweeper struct {
	database *pebble.DB
	batch    *pebble.Batch
	removed  uint64
}

// rows removes rows until it meets a young one, and returns where the next endpoint starts, or nil at the end.
func (s *sweeper) rows(ctx context.Context, from []byte, oldest time.Time) (next []byte, _ error) {
	err := scan(s.database, from, []byte{keyRow + 1}, func(key, value []byte) (bool, error) {
		row := Row{Endpoint: ids.Endpoint(key[1:]), Offset: lastNumber(key)}
		if err := json.Unmarshal(value, &row); err != nil {
			return false, err
		}
		if row.Created >= oldest.UnixMilli() {
			next = rowKey(row.Endpoint, -1)
			return false, nil
		}
		keys := append(row.fixedKeys(), key)
		if row.Original == nil {
			keys = append(keys, row.indexKey(keyStatus, string(row.Status)))
			// The id points elsewhere if the event came again after the dedupe window.
			var offset int64
			if _, err := get(s.database, idKey(row.Endpoint, row.ID()), &offset); err != nil {
				return false, err
			} else if offset == row.Offset {
				keys = append(keys, idKey(row.Endpoint, row.ID()))
			}
		}
		return ctx.Err() == nil, s.remove(keys...)
	})
	return next, err
}

func (s *sweeper) remove(keys ...[]byte) error {
	s.removed++
	for _, key := range keys {
		if err := s.batch.Delete(key, nil); err != nil {
			return err
		}
	}
	if s.batch.Len() < expiryBatchBytes {
		return nil
	}
	defer s.batch.Reset()
	return s.batch.Commit(pebble.NoSync)
}
