package history

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/gofrs/flock"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// maxSharers is how many processes can have their stores in one directory.
const maxSharers = 16

// Store is one process's index. Reading is safe for concurrent use; one Feeder writes.
type Store struct {
	database *pebble.DB
	lock     *flock.Flock
	disk     *disk
	watchers watchers
}

// Open takes the first store in directory that no other process has. It starts afresh
// if that one is damaged or has another identity, which names the topic that it was fed from.
func Open(directory, identity string, logger *zap.Logger) (*Store, error) {
	if err := os.MkdirAll(directory, 0o700); err != nil {
		return nil, err
	}
	volume := &disk{directory: directory, logger: logger}
	if err := volume.checkRoom(leastBytesToOpen); err != nil {
		return nil, err
	}
	for number := range maxSharers {
		path := filepath.Join(directory, "history-"+strconv.Itoa(number))
		lock := flock.New(path + ".lock")
		if locked, err := lock.TryLock(); err != nil {
			return nil, err
		} else if !locked {
			continue
		}
		database, err := openAs(path, format+" "+identity, volume, logger)
		if err != nil {
			logger.Warn("rebuilding the history", zap.Error(err))
			if err = os.RemoveAll(path); err == nil {
				database, err = openAs(path, format+" "+identity, volume, logger)
			}
		}
		if err != nil {
			return nil, errors.Join(err, lock.Close())
		}
		return &Store{database: database, lock: lock, disk: volume}, nil
	}
	return nil, fmt.Errorf("%d processes use %s already", maxSharers, directory)
}

func openAs(path, identity string, volume *disk, logger *zap.Logger) (*pebble.DB, error) {
	database, err := pebble.Open(path, &pebble.Options{
		// Kafka is the log. Positions are written with what they cover, so a crash only means reading again.
		DisableWAL: true,
		// Pebble counts its two memtables against the cache.
		MemTableSize: 32 << 20, CacheSize: 80 << 20, FormatMajorVersion: pebble.FormatNewest,
		// Every flush spans all endpoints, so a compaction rewrites most of the level below. Fewer of them cost reads a little.
		L0CompactionThreshold: 16, L0StopWritesThreshold: 100,
		Logger: pebbleLog{logger.Sugar()}, FS: volume.filesystem(),
		// Pebble would end the process, and with it the sender. The read that met the damage fails instead.
		EventListener: &pebble.EventListener{DataCorruption: func(damage pebble.DataCorruptionInfo) {
			logger.Error("the history is damaged; stop the process and delete WAYBILL_DATA_DIR to have it rebuilt", zap.Error(damage.Details))
		}},
	})
	if err != nil {
		return nil, err
	}
	var stored string
	found, err := get(database, []byte{keyIdentity}, &stored)
	if err == nil && found && stored != identity {
		err = errors.New("it is of another format or installation")
	}
	if err == nil {
		err = put(database, []byte{keyIdentity}, identity)
	}
	if err != nil {
		return nil, errors.Join(err, database.Close())
	}
	return database, nil
}

// pebbleLog drops Pebble's running commentary.
type pebbleLog struct{ *zap.SugaredLogger }

func (pebbleLog) Infof(string, ...any) {}

// Close writes out what is in memory. No read may be under way.
func (s *Store) Close() error {
	return s.disk.unlessFull(func() error { return errors.Join(s.database.Flush(), s.database.Close(), s.lock.Close()) })
}

func get[T any](reader pebble.Reader, key []byte, target *T) (found bool, _ error) {
	value, closer, err := reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer closer.Close()
	return true, json.Unmarshal(value, target)
}

func put[T any](writer pebble.Writer, key []byte, value T) error {
	encoded, err := json.Marshal(value, lenient)
	if err != nil {
		return err
	}
	return writer.Set(key, encoded, pebble.NoSync)
}

// lenient keeps a foreign record with bytes that are not UTF-8 from stopping the feed.
var lenient = jsontext.AllowInvalidUTF8(true)

// readRow returns nil if there is none.
func readRow(reader pebble.Reader, endpoint ids.Endpoint, offset int64) (*Row, error) {
	row := &Row{Endpoint: endpoint, Offset: offset}
	if found, err := get(reader, rowKey(endpoint, offset), row); err != nil || !found {
		return nil, err
	}
	return row, nil
}

// scan visits the keys from first up to end, in order, while visit returns true.
func scan(reader pebble.Reader, first, end []byte, visit func(key, value []byte) (bool, error)) error {
	iterator, err := reader.NewIter(&pebble.IterOptions{LowerBound: first, UpperBound: end})
	if err != nil {
		return err
	}
	for more := iterator.First(); more && err == nil; more = more && iterator.Next() {
		more, err = visit(iterator.Key(), iterator.Value())
	}
	return errors.Join(err, iterator.Close())
}
