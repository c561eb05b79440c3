package notifier

import (
	"testing"

	gomail "github.com/wneessen/go-mail"
)

func TestOnlyAFaultOfTheMailboxDropsAnEmail(t *testing.T) {
	for name, reply := range map[string]struct {
		step   gomail.SendErrReason
		code   int
		status string
		want   result
	}{
		"no such mailbox":               {gomail.ErrSMTPRcptTo, 550, "5.1.1", refused},
		"the same, without a status":    {gomail.ErrSMTPRcptTo, 550, "", refused},
		"a disabled mailbox":            {gomail.ErrSMTPRcptTo, 550, "5.2.1", refused},
		"greylisting":                   {gomail.ErrSMTPRcptTo, 450, "4.2.0", deferred},
		"relaying denied":               {gomail.ErrSMTPRcptTo, 554, "5.7.1", deferred},
		"Postfix, of an unknown sender": {gomail.ErrSMTPRcptTo, 550, "5.1.0", deferred},
		"Postfix, of a short host name": {gomail.ErrSMTPRcptTo, 504, "5.5.2", deferred},
		"the host name, with no status": {gomail.ErrSMTPRcptTo, 504, "", deferred},
		"Exchange, of the sender":       {gomail.ErrSMTPDataClose, 554, "5.2.252", deferred},
		"the sender's domain":           {gomail.ErrSMTPRcptTo, 550, "5.1.8", unavailable},
		"the sender, at once":           {gomail.ErrSMTPMailFrom, 550, "5.1.1", unavailable},
	} {
		if got := judgeReply(reply.step, reply.code, reply.status); got != reply.want {
			t.Errorf("%s: got %s, want %s", name, got, reply.want)
		}
	}
}

func TestOnlyAFaultOfTheNumberDropsAText(t *testing.T) {
	for want, codes := range map[result][]int{
		refused:     {0, 21211, 21610, 21614},
		unavailable: {21212, 21603, 21611, 21660, 21661},
		deferred:    {21267, 21408, 21606, 21607, 21659},
	} {
		for _, code := range codes {
			if got := judgeBadRequest(code); got != want {
				t.Errorf("%d: got %s, want %s", code, got, want)
			}
		}
	}
}
