package avro

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/linkedin/goavro/v2"
)

var errCutShort = errors.New("the Avro data is cut short, or was written with another schema")

// primitive reads one of Avro's primitive types, which goavro gives as a T.
type primitive[T any] struct{ codec *goavro.Codec }

var (
	booleans = newPrimitive[bool](kindBoolean)
	longs    = newPrimitive[int64](kindLong)
	floats   = newPrimitive[float32](kindFloat)
	doubles  = newPrimitive[float64](kindDouble)
)

func newPrimitive[T any](name kind) primitive[T] {
	codec, err := goavro.NewCodec(`"` + string(name) + `"`)
	if err != nil {
		panic(err)
	}
	return primitive[T]{codec}
}

func (p primitive[T]) read(from *input) (value T, _ error) {
	// No primitive is longer, and goavro would follow a run of continuation bytes to any length.
	window := (*from)[:min(len(*from), binary.MaxVarintLen64)]
	native, rest, err := p.codec.NativeFromBinary(window)
	if err != nil {
		return value, errCutShort
	}
	*from = (*from)[len(window)-len(rest):]
	return native.(T), nil
}

// input is what is left to read.
type input []byte

func (i *input) integer(of kind) (int64, error) {
	value, err := longs.read(i)
	if of == kindInt && (value < math.MinInt32 || value > math.MaxInt32) {
		return 0, fmt.Errorf("%d does not fit an int", value)
	}
	return value, err
}

func (i *input) take(count int64) ([]byte, error) {
	if count < 0 || count > int64(len(*i)) {
		return nil, errCutShort
	}
	taken := (*i)[:count]
	*i = (*i)[count:]
	return taken, nil
}

// sized reads bytes or a string, without a copy.
func (i *input) sized() ([]byte, error) {
	count, err := longs.read(i)
	if err != nil {
		return nil, err
	}
	return i.take(count)
}

// choice reads the position of an enum's symbol or a union's branch.
func (i *input) choice(count int) (int64, error) {
	index, err := longs.read(i)
	if err == nil && (index < 0 || index >= int64(count)) {
		err = fmt.Errorf("choice %d is not among the schema's %d", index, count)
	}
	return index, err
}

// block reads the number of items in the next block of an array or map, which is 0 at its end.
func (i *input) block() (uint64, error) {
	count, err := longs.read(i)
	if err != nil || count >= 0 {
		return uint64(count), err
	}
	// A negative count is followed by the block's size in bytes, which only a reader that skips has use for.
	_, err = longs.read(i)
	return uint64(-count), err
}
