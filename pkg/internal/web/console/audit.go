package console

import (
	"regexp"
	"strings"

	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
)

// maxObjectsShown keeps an entry that touched a thousand endpoints to a few lines.
const maxObjectsShown = 5

// auditEntry adds what its page needs.
type auditEntry struct{ apitypes.AuditView }

var wordInName = regexp.MustCompile(`URL|[A-Z]?[a-z]+`)

// Deed turns the operation's name, such as approveURLChange, into words.
func (a auditEntry) Deed() string {
	return capital(strings.ReplaceAll(strings.ToLower(strings.Join(wordInName.FindAllString(a.Action, -1), " ")), "url", "URL"))
}

type auditObject struct{ Kind, ID string }

// Shown lists the first objects.
func (a auditEntry) Shown() (objects []auditObject) {
	for _, object := range a.Objects[:min(len(a.Objects), maxObjectsShown)] {
		kind, id, _ := strings.Cut(object, "/")
		objects = append(objects, auditObject{kind, id})
	}
	return objects
}

// Hidden counts the others.
func (a auditEntry) Hidden() int64 { return int64(max(0, len(a.Objects)-maxObjectsShown)) }

func showAudit(v *visit) error {
	log, err := getPage[auditEntry](v, v1("audit_log").with("limit", "50"))
	if err != nil {
		return err
	}
	return render(v, "audit", "Audit log", log)
}
