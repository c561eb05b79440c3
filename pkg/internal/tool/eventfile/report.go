package eventfile

import (
	"slices"
	"sort"
)

// maxListed limits each list of a Report. A file that is not JSON at all has a problem on each of millions of lines.
const maxListed = 1000

// Problem is why the event on a line cannot be published.
type Problem struct {
	Line    int    `json:"line"`
	Message string `json:"message"`
}

// Warning is a likely mistake that does not keep events from being published.
type Warning struct {
	// Line is that of the first of the events that have it.
	Line    int    `json:"line"`
	Events  int    `json:"events"`
	Message string `json:"message"`
	// Suggestion is the name that was probably meant, if one is near.
	Suggestion string `json:"suggestion,omitzero"`
}

// Report lists the first problems and warnings of a file by their lines, and counts all.
type Report struct {
	Problems     []Problem `json:"problems"`
	ProblemCount int       `json:"problem_count"`
	// Warnings has each message once.
	Warnings []Warning `json:"warnings"`
	// WarningCount counts a warning once for each event that has it.
	WarningCount int `json:"warning_count"`
}

// AddProblem takes problems in any order, since the service finds its own after the whole file has been read.
func (r *Report) AddProblem(problem Problem) {
	r.ProblemCount++
	r.Problems = insertByLine(r.Problems, problem, func(each Problem) int { return each.Line })
}

// AddWarning adds its events to an earlier warning with the same message, if one is listed.
func (r *Report) AddWarning(warning Warning) {
	r.WarningCount += warning.Events
	index := slices.IndexFunc(r.Warnings, func(each Warning) bool { return each.Message == warning.Message })
	if index >= 0 {
		r.Warnings[index].Events += warning.Events
		return
	}
	r.Warnings = insertByLine(r.Warnings, warning, func(each Warning) int { return each.Line })
}

// insertByLine keeps the list sorted, and drops its last item if it grows too long.
func insertByLine[Item Problem | Warning](list []Item, item Item, lineOf func(Item) int) []Item {
	place := sort.Search(len(list), func(index int) bool { return lineOf(list[index]) > lineOf(item) })
	if place == maxListed {
		return list
	}
	return slices.Insert(list[:min(len(list), maxListed-1)], place, item)
}
