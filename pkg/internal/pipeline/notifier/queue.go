package notifier

import (
	"net/url"
	"strings"
)

// audience keeps a flood of dead letters from displacing the marks of partners' alerts, or taking their room and their turns.
type audience string

const (
	partners    audience = "partners"
	supervisors audience = "supervisors"
)

// summarySuffix follows the audience in the name of a summary's queue.
const summarySuffix = "-summary"

// queue is what one recipient hears of one endpoint. It keeps its order, so a recovery never overtakes its failure.
// What finds no room in such a queue is counted in a summary, which is a queue for a recipient and a partner.
// The name is a stored format: every release reads the recipient from behind the second slash.
type queue string

func queueOf(who audience, endpointID, recipient string) queue {
	return queue(string(who) + "/" + endpointID + "/" + recipient)
}

func summaryOf(who audience, partnerID, recipient string) queue {
	return queue(string(who) + summarySuffix + "/" + url.PathEscape(partnerID) + "/" + recipient)
}

// address is the parts of a queue's name.
type address struct {
	audience audience
	// A summary has a partnerID, and any other queue an endpointID, unless it is for invalid events.
	summary               bool
	partnerID, endpointID string
	recipient             string
}

func (q queue) address() address {
	first, rest, _ := strings.Cut(string(q), "/")
	subject, recipient, _ := strings.Cut(rest, "/")
	who, summary := strings.CutSuffix(first, summarySuffix)
	if !summary {
		return address{audience: audience(who), endpointID: subject, recipient: recipient}
	}
	partnerID, _ := url.PathUnescape(subject) // summaryOf has escaped it.
	return address{audience: audience(who), summary: true, partnerID: partnerID, recipient: recipient}
}
