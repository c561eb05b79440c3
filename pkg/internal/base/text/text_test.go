package text

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	unicodes "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

func TestEveryUnicodeEncodingGivesTheSameText(t *testing.T) {
	for seed := range 200 {
		want := "{" + strings.ReplaceAll(rapid.StringN(3, 40, -1).Example(seed), "\x00", "0")
		for _, scheme := range []encoding.Encoding{
			unicodes.UTF8, unicodes.UTF8BOM,
			unicodes.UTF16(unicodes.LittleEndian, unicodes.UseBOM), unicodes.UTF16(unicodes.LittleEndian, unicodes.IgnoreBOM),
			unicodes.UTF16(unicodes.BigEndian, unicodes.UseBOM), unicodes.UTF16(unicodes.BigEndian, unicodes.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			saved, err := scheme.NewEncoder().Bytes([]byte(want))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode(saved); err != nil || string(got) != want {
				t.Fatalf("seed %d, %v: got %q, %v; want %q", seed, scheme, got, err, want)
			}
		}
	}
}

func TestTextThatCannotBeReadForCertainIsRefused(t *testing.T) {
	for input, want := range map[string]string{
		"one\ntwo\ncaf\xe9":     "byte 0xE9 on line 3",
		"\xff\xfea\x00b":        "damaged",
		"\xff\xfe\x00\xd8a\x00": "damaged",
	} {
		if _, err := Decode([]byte(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestTimesAreReadAsWrittenAndNeverGuessed(t *testing.T) {
	for _, written := range []string{
		"2026-03-01T08:00:00Z", " 2026-03-01t08:00:00.000z ", "2026-03-01 09:00:00+01:00", "2026-03-01T03:00:00-0500", "2026-03-01 08:00:00+00",
		"2026-03-01 09:00:00 +0100", "2026-03-01 08:00:00 UTC", "2026-03-01T08:00Z", "1772352000", "1772352000.0", "1772352000000",
	} {
		if got, err := ParseTime(written); err != nil || Time(got) != "2026-03-01T08:00:00Z" {
			t.Errorf("%q: got %v, %v", written, got, err)
		}
	}
	for written, want := range map[string]string{
		"2026-03-01T08:00:00": "no time zone", "2026-03-01 08:00:00.5": "no time zone", "2026-03-01": "RFC 3339", "01/03/2026": "RFC 3339",
		"20260301": "RFC 3339", "20260301080000": "RFC 3339", "2026-03-01 08:00:00 CST": "RFC 3339", "2026-02-30T08:00:00Z": "RFC 3339",
	} {
		if got, err := ParseTime(written); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want %q", written, got, err, want)
		}
	}
}

func TestForeignTextIsCutAndSpelledOut(t *testing.T) {
	if got := Excerpt("a\x1b\né€", 8); got != "a\ufffd\né" {
		t.Errorf("got %q", got)
	}
	if got := Printable("é 'a'\\\x1b[0m\n\u009b\u202e"); got != `é 'a'\\x1b[0m\n\u009b\u202e` {
		t.Errorf("got %s", got)
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"plain", "\xff\xfea\x00", "\x00\x00\xfe\xff\x00\x00\x00a", "caf\xe9", "\x1b\u009b\U000e0001", "2026-03-01 08:00:00+01"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if decoded, err := Decode([]byte(input)); err == nil && !utf8.Valid(decoded) {
			t.Errorf("decoded to %q", decoded)
		}
		if excerpt := Excerpt(input, 10); len(excerpt) > 10 || !utf8.ValidString(excerpt) {
			t.Errorf("the excerpt is %q", excerpt)
		}
		quoted, _ := json.Marshal(input)
		escaped := PrintableJSON(quoted)
		var back string
		if err := json.Unmarshal(escaped, &back); err != nil || back != string([]rune(input)) {
			t.Errorf("%s reads as %q, %v", escaped, back, err)
		}
		if shown := Printable(input) + string(escaped); strings.ContainsFunc(shown, unicode.IsControl) {
			t.Errorf("%q has a control character", shown)
		}
	})
}
