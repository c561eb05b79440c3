package avro

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"

	"github.com/linkedin/goavro/v2"
)

// Fingerprint identifies a schema in single-object encoding.
type Fingerprint uint64

// String gives the bytes in the order that they have in a record.
func (f Fingerprint) String() string {
	return hex.EncodeToString(binary.LittleEndian.AppendUint64(nil, uint64(f)))
}

// Fingerprints returns the one that the specification defines, and then goavro's if that is another.
// goavro's canonical form keeps the object around a logical type, and its producers write what it computes.
func (s *Schema) Fingerprints() []Fingerprint {
	specified := rabin(s.canonical(false))
	if other, ok := goavroFingerprint(s.text); ok && other != specified {
		return []Fingerprint{specified, other}
	}
	return []Fingerprint{specified}
}

// ReadsLike says whether both schemas give the same JSON. Equal fingerprints do not show that: they leave out logical types.
func (s *Schema) ReadsLike(other *Schema) bool { return s.canonical(true) == other.canonical(true) }

// compiling guards a global map that goavro writes while it compiles.
var compiling sync.Mutex

func goavroFingerprint(schema string) (_ Fingerprint, ok bool) {
	compiling.Lock()
	defer compiling.Unlock()
	// goavro panics on some valid schemas, such as one with two decimals without a scale. None of its producers can use those.
	defer func() { _ = recover() }()
	codec, err := goavro.NewCodec(schema)
	if err != nil {
		return 0, false
	}
	return Fingerprint(codec.Rabin), true
}

// rabin is the specification's CRC-64-AVRO.
func rabin(canonical string) Fingerprint {
	const empty = 0xc15d213aa4d7a795
	sum := Fingerprint(empty)
	for _, each := range []byte(canonical) {
		sum ^= Fingerprint(each)
		for range 8 {
			sum = sum>>1 ^ empty&-(sum&1)
		}
	}
	return sum
}

// canonical returns the Parsing Canonical Form.
func (s *Schema) canonical(withLogicalTypes bool) string {
	writer := canonicalWriter{withLogicalTypes: withLogicalTypes, defined: map[*node]bool{}}
	writer.write(s.root)
	return writer.String()
}

type canonicalWriter struct {
	strings.Builder
	withLogicalTypes bool
	defined          map[*node]bool
}

func (w *canonicalWriter) write(current *node) {
	if w.withLogicalTypes && current.logical != "" {
		fmt.Fprintf(w, "%s(%d)", current.logical, current.scale)
	}
	if current.name != "" && !w.defined[current] {
		w.defined[current] = true
		w.writeDefinition(current)
		return
	}
	switch current.kind {
	case kindArray:
		w.writeHolder(`{"type":"array","items":`, current.element)
	case kindMap:
		w.writeHolder(`{"type":"map","values":`, current.element)
	case kindUnion:
		w.writeList(len(current.branches), func(index int) { w.write(current.branches[index]) })
	default:
		fmt.Fprintf(w, `"%s"`, current.label())
	}
}

func (w *canonicalWriter) writeDefinition(named *node) {
	fmt.Fprintf(w, `{"name":"%s","type":"%s",`, named.name, named.kind)
	switch named.kind {
	case kindFixed:
		fmt.Fprintf(w, `"size":%d`, named.size)
	case kindEnum:
		w.WriteString(`"symbols":`)
		w.writeList(len(named.symbols), func(index int) { fmt.Fprintf(w, `"%s"`, named.symbols[index]) })
	default:
		w.WriteString(`"fields":`)
		w.writeList(len(named.fields), func(index int) {
			w.writeHolder(`{"name":"`+named.fields[index].name+`","type":`, named.fields[index].node)
		})
	}
	w.WriteByte('}')
}

func (w *canonicalWriter) writeHolder(opening string, held *node) {
	w.WriteString(opening)
	w.write(held)
	w.WriteByte('}')
}

func (w *canonicalWriter) writeList(count int, writeItem func(index int)) {
	w.WriteByte('[')
	for index := range count {
		if index > 0 {
			w.WriteByte(',')
		}
		writeItem(index)
	}
	w.WriteByte(']')
}
