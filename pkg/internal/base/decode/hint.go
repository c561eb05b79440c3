package decode

import (
	"bytes"
	"fmt"
	"regexp"
)

// slips are faults of pasted YAML that are hard to see, and that the parser's messages do not name.
var slips = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile("(?m)^```"), "is a Markdown fence; remove it"},
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "is indented with a tab; use spaces"},
	{regexp.MustCompile(`(?m)^(?: *-?|[^#"'\n:]*:)\x{a0}`), "has a no-break space; use a plain one"},
}

// withHint adds the likely cause to an error about a YAML text.
func withHint(content []byte, err error) error {
	if err == nil {
		return nil
	}
	for _, slip := range slips {
		if place := slip.pattern.FindIndex(content); place != nil {
			return fmt.Errorf("%w (line %d %s)", err, 1+bytes.Count(content[:place[0]], []byte("\n")), slip.hint)
		}
	}
	return err
}
