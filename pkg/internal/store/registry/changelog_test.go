package registry

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestTheLogAnswersOnlyForVersionsThatItCovers(t *testing.T) {
	many := make([]ids.Endpoint, maxLogged+1)
	for index := range many {
		binary.BigEndian.PutUint32(many[index][:], uint32(index))
	}
	trimmed := newChangeLog(0, 10).with(20, many[:2]).with(30, many[2:])
	for _, each := range []struct {
		what  string
		log   changeLog
		since int64
		want  string
	}{
		{"before the copy was built", newChangeLog(0, 10).with(30, many[:1]), 9, "0 true"},
		{"since it was built", newChangeLog(0, 10).with(30, many[:1]), 10, "1 false"},
		{"a version that is partly forgotten", trimmed, 10, "0 true"},
		{"the version after it", trimmed, 20, fmt.Sprint(maxLogged-1, false)},
		{"one change that is too large", newChangeLog(0, 10).with(30, many), 10, "0 true"},
		{"a version that Redis lost", newChangeLog(20, 10).with(30, many[:1]), 20, "0 true"},
		{"a lost version that is still ahead", newChangeLog(40, 30), 40, "0 true"},
	} {
		var objects Registry
		objects.current.Store(&view{version: 30, log: each.log})
		changed, _, all := objects.ChangedSince(each.since)
		expect.Equal(t, each.what, fmt.Sprint(len(changed), all), each.want)
	}
}
