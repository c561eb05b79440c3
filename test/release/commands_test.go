//go:build release

package release

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// command is what its --help says of one command.
type command struct {
	// leastWords and mostWords count what may follow the command's name in its line of usage.
	leastWords, mostWords int
	flags                 map[string]commandFlag
}

type commandFlag struct{ letter, kind, fallback string }

func compareCommands(t *testing.T, earlier, later Tree) (breaks []string) {
	before, after := map[string]command{}, map[string]command{}
	readCommands(t, earlier.Build(t), nil, before)
	readCommands(t, later.Build(t), nil, after)
	for _, name := range slices.Sorted(maps.Keys(before)) {
		current, exists := after[name]
		if !exists {
			breaks = append(breaks, name+": removed")
			continue
		}
		for _, change := range before[name].breaksIn(current) {
			breaks = append(breaks, name+": "+change)
		}
	}
	return breaks
}

func (c command) breaksIn(later command) (breaks []string) {
	if later.leastWords > c.leastWords {
		breaks = append(breaks, "requires more arguments")
	}
	if later.mostWords < c.mostWords {
		breaks = append(breaks, "allows fewer arguments")
	}
	for _, name := range slices.Sorted(maps.Keys(c.flags)) {
		was := c.flags[name]
		switch is, exists := later.flags[name]; {
		case !exists:
			breaks = append(breaks, name+" removed")
		case is.kind != was.kind:
			breaks = append(breaks, fmt.Sprintf("%s changed its type from %q to %q", name, was.kind, is.kind))
		case is.fallback != was.fallback:
			breaks = append(breaks, fmt.Sprintf("%s changed its default from %q to %q", name, was.fallback, is.fallback))
		case was.letter != "" && is.letter != was.letter:
			breaks = append(breaks, fmt.Sprintf("%s lost its letter %s", name, was.letter))
		}
	}
	return breaks
}

// flagLine is cobra's "  -f, --file string   Some help. (default "x")".
var flagLine = regexp.MustCompile(`^ +(?:(-\w), )?(--[\w-]+)(?: (\w+))?  +.*?(?: \(default (.*)\))?$`)

// readCommands adds the command at the path, and all below it.
func readCommands(t *testing.T, binary string, path []string, into map[string]command) {
	name := strings.Join(append([]string{"waybill"}, path...), " ")
	help := Tree{}.mustRun(t, binary, append(slices.Clip(path), "--help")...)
	read := command{flags: map[string]commandFlag{}}
	for index, word := range strings.Fields(section(help, "Usage:")[0]) {
		read.countWord(word, index <= len(path))
	}
	for _, line := range slices.Concat(section(help, "Flags:"), section(help, "Global Flags:")) {
		parts := flagLine.FindStringSubmatch(line)
		if parts == nil {
			t.Fatalf("%s: cannot read the flag in %q", name, line)
		}
		read.flags[parts[2]] = commandFlag{letter: parts[1], kind: parts[3], fallback: strings.Trim(parts[4], `"`)}
	}
	into[name] = read
	for _, line := range section(help, "Available Commands:") {
		readCommands(t, binary, append(slices.Clip(path), strings.Fields(line)[0]), into)
	}
}

func (c *command) countWord(word string, partOfName bool) {
	if partOfName || word == "[flags]" || c.mostWords == math.MaxInt {
		return
	}
	if !strings.HasPrefix(word, "[") {
		c.leastWords++
	}
	c.mostWords++
	if strings.Contains(word, "...") {
		c.mostWords = math.MaxInt
	}
}

// section returns the lines from below a heading to the next empty one.
func section(help, heading string) []string {
	_, below, found := strings.Cut(help, "\n"+heading+"\n")
	if !found {
		return nil
	}
	lines, _, _ := strings.Cut(below, "\n\n")
	return strings.Split(strings.TrimRight(lines, "\n"), "\n")
}
