//go:build !full

package expect

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAWaitEndsSoonAfterProgressDoesAndSaysWhatItSaw(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		seconds := func() int { return int(time.Since(began) / time.Second) }
		_, err := Wait("60 requests", 10*time.Second, func() (int, bool) { return min(seconds(), 25), false })
		Equal(t, "seconds waited", seconds(), 35)
		Equal(t, "the error", err.Error(), "gave up waiting for 60 requests. For the last 10s it saw: 25")

		began = time.Now()
		seen, err := Wait("60 requests", 10*time.Second, func() (int, bool) { return seconds(), seconds() == 60 })
		NoError(t, err)
		Equal(t, "what a slow wait saw", seen, 60)

		began = time.Now()
		if _, err := Wait("the end", 10*time.Second, func() (int, bool) { return seconds(), false }); err == nil || seconds() != 120 {
			t.Errorf("endless progress ended after %d s with %v", seconds(), err)
		}
	})
}
