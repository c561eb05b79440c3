package delivery

import (
	"iter"
	"maps"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// PageSize is how many consecutive offsets share a page, the unit in which pointers are written. It is part of the stored format.
const PageSize = 64

// PageOf returns the first offset of the page that has an offset.
func PageOf(offset int64) int64 { return offset - offset%PageSize }

// Page has the pointers of one page as the ledger stores them, which takes a fifth of the memory of a []Pointer.
// It can always be decoded. The zero value has no pointers.
type Page struct {
	first   int64
	count   int
	encoded string
}

// NewPage takes pointers of one page, in the order of offsets. It spells out an endpoint's id
// once and then refers to it by number, and writes a creation time as a difference.
func NewPage(pointers []Pointer) Page {
	if len(pointers) == 0 {
		return Page{}
	}
	first := PageOf(pointers[0].Offset)
	output, endpoints := make([]byte, 0, 32*PageSize), make([]ids.Endpoint, 0, PageSize)
	var created int64
	for _, pointer := range pointers {
		index := slices.Index(endpoints, pointer.Endpoint)
		output = appendNumbers(output, pointer.Offset-first, int64(index))
		if index < 0 {
			output, endpoints = append(output, pointer.Endpoint[:]...), append(endpoints, pointer.Endpoint)
		}
		output = appendNumbers(output, int64(pointer.Document), pointer.Created-created, int64(pointer.Attempts))
		created = pointer.Created
		if pointer.Attempts > 0 {
			output = appendNumbers(output, int64(pointer.Failures), pointer.FirstAttempt, pointer.Due, pointer.NotBefore)
		}
	}
	return Page{first, len(pointers), string(output)}
}

// DecodePage undoes Page.Encode, for the page that begins at an offset.
func DecodePage(first int64, value string) (Page, error) {
	page := Page{first: first, encoded: value}
	err := page.read(func(Pointer) bool {
		page.count++
		return true
	})
	if err != nil {
		return Page{}, err
	}
	return page, nil
}

// Encode returns the ledger's value.
func (p Page) Encode() string { return p.encoded }

// Len counts the pointers.
func (p Page) Len() int { return p.count }

// All gives the pointers in the order of offsets.
func (p Page) All() iter.Seq[Pointer] {
	return func(yield func(Pointer) bool) {
		_ = p.read(yield) // A Page has been checked.
	}
}

func (p Page) read(yield func(Pointer) bool) error {
	input, endpoints := reader{rest: []byte(p.encoded)}, make([]ids.Endpoint, 0, PageSize)
	var created int64
	for len(input.rest) > 0 {
		pointer := Pointer{Offset: p.first + input.number()}
		switch index := input.number(); {
		case index < 0:
			pointer.Endpoint = input.endpoint()
			endpoints = append(endpoints, pointer.Endpoint)
		case index < int64(len(endpoints)):
			pointer.Endpoint = endpoints[index]
		default:
			return ErrDamaged
		}
		pointer.Document = uint64(input.number())
		created += input.number()
		pointer.Created = created
		pointer.Attempts = int32(input.number())
		if pointer.Attempts > 0 {
			pointer.Failures, pointer.FirstAttempt = int32(input.number()), input.number()
			pointer.Due, pointer.NotBefore = input.number(), input.number()
		}
		if input.err != nil || !yield(pointer) {
			break
		}
	}
	return input.err
}

// Pages has pages by their first offsets.
type Pages map[int64]Page

// Paginate takes pointers in the order of offsets.
func Paginate(pointers []Pointer) Pages {
	pages := Pages{}
	for len(pointers) > 0 {
		first, count := PageOf(pointers[0].Offset), 1
		for count < len(pointers) && PageOf(pointers[count].Offset) == first {
			count++
		}
		pages[first], pointers = NewPage(pointers[:count]), pointers[count:]
	}
	return pages
}

// Len counts the pointers.
func (p Pages) Len() (count int) {
	for _, page := range p {
		count += page.count
	}
	return count
}

// All gives the pointers in the order of offsets.
func (p Pages) All() iter.Seq[Pointer] {
	return func(yield func(Pointer) bool) {
		for _, first := range slices.Sorted(maps.Keys(p)) {
			for pointer := range p[first].All() {
				if !yield(pointer) {
					return
				}
			}
		}
	}
}
