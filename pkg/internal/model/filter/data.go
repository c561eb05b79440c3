package filter

import (
	"bytes"
	"errors"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	// indexedFrom is the length from which a list is worth an index.
	indexedFrom = 32
	// maxScans is how many different needles are looked for item by item. Together they take about as long as making a set.
	maxScans = 16
)

// parsedData is an event's data as filters see it. Parsing it and indexing its lists happen once for an event,
// however many filters ask, and take time linear in its size. So neither is charged to the filters.
type parsedData struct {
	members map[string]any
	// longLists has each long list of the data, by the address of its first item.
	longLists map[*any]*listIndex
}

// listIndex lets a thousand endpoints each look for their own id in one list.
type listIndex struct {
	length int
	// has is the answers so far. Once the index is complete, it has every integer and text of the list.
	has      map[any]bool
	complete bool
	// fractions has the list's other numbers once it is complete, since an integer can equal one.
	fractions map[float64]bool
}

var (
	lenient          = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	errRepeatedName  = errors.New("an object has two members of one name")
	errDataNotObject = errors.New("the data is not an object")
)

func parseData(content []byte) (*parsedData, error) {
	parsed := &parsedData{}
	value, err := parsed.read(jsontext.NewDecoder(bytes.NewBuffer(content), lenient))
	if errors.Is(err, errRepeatedName) {
		// The library is several times slower, but stored filters rely on how it merges such members.
		parsed = &parsedData{}
		return parsed, json.Unmarshal(content, &parsed.members, exactIntegers, lenient)
	}
	if parsed.members, _ = value.(map[string]any); err == nil && parsed.members == nil {
		err = errDataNotObject
	}
	return parsed, err
}

func (d *parsedData) read(decoder *jsontext.Decoder) (any, error) {
	if decoder.PeekKind() == '0' {
		return readNumber(decoder)
	}
	token, err := decoder.ReadToken()
	if err != nil {
		return nil, err
	}
	switch token.Kind() {
	case '{':
		return d.readObject(decoder)
	case '[':
		return d.readList(decoder)
	case '"':
		return token.String(), nil
	case 'n':
		return nil, nil
	default:
		return token.Bool(), nil
	}
}

func (d *parsedData) readObject(decoder *jsontext.Decoder) (any, error) {
	object := map[string]any{}
	for {
		token, err := decoder.ReadToken()
		if err != nil || token.Kind() == '}' {
			return object, err
		}
		name, before := token.String(), len(object)
		object[name], err = d.read(decoder)
		if err != nil {
			return nil, err
		}
		if len(object) == before {
			return nil, errRepeatedName
		}
	}
}

func (d *parsedData) readList(decoder *jsontext.Decoder) (any, error) {
	list := []any{}
	for decoder.PeekKind() != ']' {
		item, err := d.read(decoder)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	if len(list) >= indexedFrom {
		if d.longLists == nil {
			d.longLists = map[*any]*listIndex{}
		}
		d.longLists[&list[0]] = &listIndex{length: len(list)}
	}
	_, err := decoder.ReadToken()
	return list, err
}

// readNumber keeps long ids apart, which float64 would round together.
func readNumber(decoder *jsontext.Decoder) (any, error) {
	number, err := decoder.ReadValue()
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(number, '.') < 0 {
		if whole, err := strconv.Atoi(string(number)); err == nil {
			return whole, nil
		}
	}
	fraction, _ := strconv.ParseFloat(string(number), 64) // Out of range gives infinity, which compares rightly.
	return fraction, nil
}

var exactIntegers = json.WithUnmarshalers(json.UnmarshalFromFunc(func(decoder *jsontext.Decoder, target *any) (err error) {
	if decoder.PeekKind() != '0' {
		return errors.ErrUnsupported
	}
	*target, err = readNumber(decoder)
	return err
}))

// lookUp says whether a list has the needle, if the list is a long one of the data and an index can tell.
func (d *parsedData) lookUp(needle any, list []any) (found, known bool) {
	if d == nil || len(list) < indexedFrom {
		return false, false
	}
	index := d.longLists[&list[0]]
	if index == nil || index.length != len(list) {
		return false, false
	}
	switch needle.(type) {
	case string, int:
		return index.lookUp(needle, list), true
	}
	return false, false
}

func (i *listIndex) lookUp(needle any, list []any) bool {
	if found, asked := i.has[needle]; asked {
		return found
	}
	if !i.complete && len(i.has) >= maxScans {
		i.fill(list)
	}
	whole, isInteger := needle.(int)
	if i.complete {
		return i.has[needle] || isInteger && i.fractions[float64(whole)]
	}
	found := slices.ContainsFunc(list, func(item any) bool {
		switch typed := item.(type) {
		case int:
			return isInteger && typed == whole
		case float64:
			return isInteger && typed == float64(whole)
		case string:
			return needle == item
		}
		return false
	})
	if i.has == nil {
		i.has = map[any]bool{}
	}
	i.has[needle] = found
	return found
}

func (i *listIndex) fill(list []any) {
	i.has, i.fractions, i.complete = make(map[any]bool, len(list)), map[float64]bool{}, true
	for _, item := range list {
		switch typed := item.(type) {
		case int, string:
			i.has[item] = true
		case float64:
			i.fractions[typed] = true
		}
	}
}
