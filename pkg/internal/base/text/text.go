// Package text reads input as people save it, and cuts foreign text down to something safe to show.
package text

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns input as UTF-8 without a byte-order mark. It converts UTF-16 and UTF-32,
// and refuses a legacy code page, which cannot be told from another.
func Decode(input []byte) ([]byte, error) {
	converted, err := convert(input)
	if err != nil {
		return nil, err
	}
	converted = bytes.TrimLeft(converted, "\ufeff")
	if utf8.Valid(converted) {
		return converted, nil
	}
	position := 0
	for {
		letter, size := utf8.DecodeRune(converted[position:])
		if letter == utf8.RuneError && size <= 1 {
			return nil, fmt.Errorf("byte 0x%02X on line %d is not UTF-8; if the text is in a legacy code page, save it as UTF-8",
				converted[position], 1+bytes.Count(converted[:position], []byte("\n")))
		}
		position += size
	}
}

// convert relies on the mark, or else on the zero bytes of a first character that is ASCII.
func convert(input []byte) ([]byte, error) {
	if len(input) < 4 {
		return input, nil
	}
	starts := func(mark string) bool { return bytes.HasPrefix(input, []byte(mark)) }
	scheme := encoding.UTF16(encoding.LittleEndian, encoding.IgnoreBOM)
	switch {
	case starts("\xff\xfe\x00\x00"):
		scheme = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		scheme = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), input[0] != 0 && input[1] == 0:
	case starts("\xfe\xff"), input[0] == 0 && input[1] != 0:
		scheme = encoding.UTF16(encoding.BigEndian, encoding.IgnoreBOM)
	default:
		return input, nil
	}
	converted, err := scheme.NewDecoder().Bytes(input)
	if err != nil {
		return nil, err
	}
	// The decoder replaces what it cannot read. The way back shows whether it did.
	if again, err := scheme.NewEncoder().Bytes(converted); err != nil || !bytes.Equal(again, input) {
		return nil, errors.New("the text starts like UTF-16 or UTF-32 but is damaged; save it as UTF-8")
	}
	return converted, nil
}

// Excerpt returns at most limit bytes of valid UTF-8 from the start of input,
// with control characters other than tabs and line breaks replaced.
func Excerpt(input string, limit int) string {
	var excerpt strings.Builder
	for _, letter := range input {
		if unicode.IsControl(letter) && letter != '\n' && letter != '\r' && letter != '\t' {
			letter = utf8.RuneError
		}
		if excerpt.Len()+utf8.RuneLen(letter) > limit {
			break
		}
		excerpt.WriteRune(letter)
	}
	return excerpt.String()
}

// Time is the one way Waybill writes a time: RFC 3339 in UTC, without trailing zeros.
func Time(moment time.Time) string { return moment.UTC().Format(time.RFC3339Nano) }

// Printable spells out whatever could steer a terminal or start a new line, and leaves other text as it is.
func Printable(input string) string {
	var printable strings.Builder
	for _, letter := range input {
		if unicode.IsGraphic(letter) {
			printable.WriteRune(letter)
		} else {
			printable.WriteString(strings.Trim(strconv.QuoteRuneToASCII(letter), "'"))
		}
	}
	return printable.String()
}

// PrintableJSON is Printable for compact JSON, whose meaning it keeps.
func PrintableJSON(compact []byte) []byte {
	printable := make([]byte, 0, len(compact))
	for _, letter := range string(compact) {
		if unicode.IsGraphic(letter) {
			printable = utf8.AppendRune(printable, letter)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, letter) {
			printable = fmt.Appendf(printable, `\u%04x`, unit)
		}
	}
	return printable
}
