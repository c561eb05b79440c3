package core

// rotationKind says what the endpoints in a rotation wait for. An endpoint can be in each kind once.
type rotationKind uint8

const (
	// The first three are turns to start a job, and also the classes of jobs.
	forQuickRequests rotationKind = iota
	forSlowRequests
	forGiveUps
	forChores
	forPacer

	jobClasses    = forChores
	rotationKinds = forPacer + 1
)

// rotation is a round robin on two levels: partners take turns, and each gives its turns to its endpoints in turn.
// So a partner with a thousand endpoints gets no more turns than a partner with one.
type rotation struct {
	kind     rotationKind
	partners queue[*partner]
	// parked has the partners that were passed over since resumeAll. Some may have been resumed singly.
	parked queue[*partner]
}

// line is a partner's endpoints in one rotation.
type line struct {
	endpoints queue[*endpoint]
	// parked says that it has endpoints and is not in rotation.partners, and listed that it is in rotation.parked.
	parked, listed bool
}

func (r *rotation) empty() bool { return r.partners.length() == 0 }

func (r *rotation) add(target *endpoint) {
	if target.queued[r.kind] {
		return
	}
	target.queued[r.kind] = true
	line := &target.partner.lines[r.kind]
	line.endpoints.push(target)
	if line.endpoints.length() == 1 {
		r.partners.push(target.partner)
	}
}

// pop returns the endpoint whose turn it is.
func (r *rotation) pop() *endpoint {
	owner := r.partners.pop()
	line := &owner.lines[r.kind]
	target := line.endpoints.pop()
	target.queued[r.kind] = false
	if line.endpoints.length() > 0 {
		r.partners.push(owner)
	}
	return target
}

// park passes over the partner whose turn it is, until it is resumed.
func (r *rotation) park() {
	owner := r.partners.pop()
	line := &owner.lines[r.kind]
	line.parked = true
	if !line.listed {
		line.listed = true
		r.parked.push(owner)
	}
}

func (r *rotation) resume(owner *partner) {
	if line := &owner.lines[r.kind]; line.parked {
		line.parked = false
		r.partners.push(owner)
	}
}

func (r *rotation) resumeAll() {
	for r.parked.length() > 0 {
		owner := r.parked.pop()
		owner.lines[r.kind].listed = false
		r.resume(owner)
	}
}
