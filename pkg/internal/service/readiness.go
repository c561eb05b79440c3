package service

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
)

// The parts of readiness beside the roles.
const (
	startPart      = "service"
	serversPart    = "servers"
	deliveriesPart = "deliveries"
)

// readiness has the current problem of each part of the process.
type readiness struct {
	mutex  sync.Mutex
	byPart map[string]string
}

// set returns whether the part's problem is another than before.
func (r *readiness) set(part string, problem error) (changed bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	before := r.byPart[part]
	if r.byPart == nil {
		r.byPart = map[string]string{}
	}
	delete(r.byPart, part)
	if problem != nil {
		r.byPart[part] = problem.Error()
	}
	return r.byPart[part] != before
}

func (r *readiness) failing(part string) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.byPart[part] != ""
}

func (r *readiness) problems() (lines []string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for part, problem := range r.byPart {
		lines = append(lines, part+": "+problem)
	}
	slices.Sort(lines)
	return lines
}

func writeHealth(writer http.ResponseWriter, problems []string) {
	writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
	writer.Header().Set("X-Content-Type-Options", "nosniff")
	if len(problems) == 0 {
		problems = []string{"ok"}
	} else {
		writer.WriteHeader(http.StatusServiceUnavailable)
	}
	for _, line := range problems {
		fmt.Fprintln(writer, line)
	}
}
