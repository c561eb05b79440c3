package notifier

import (
	"fmt"
	"testing"
	"time"
)

var hog, neighbour = party{partners, "hog"}, party{partners, "neighbour"}

func lineOfHog(queues int) *turns {
	line := newTurns(channel{perSecond: textsPerSecond, burst: textsPerSecond, atOnce: triesAtOnce})
	for index := range queues {
		line.add(hog, queue(fmt.Sprint(index)))
	}
	return line
}

// drain ends every try at once with the same result, and returns how many there were.
func drain(line *turns, start time.Time, length time.Duration, ended result) (tries int, paced bool) {
	for now := start; now.Sub(start) < length; {
		owner, due, wait := line.take(now)
		if due == "" {
			now = now.Add(min(wait, length) + time.Microsecond)
			continue
		}
		tries++
		paced = line.finish(now, owner, outcome{result: ended})
	}
	return tries, paced
}

func TestAPartnerAtItsRateLeavesTheChannelFree(t *testing.T) {
	line, start := lineOfHog(1000), time.Now()
	tries, paced := drain(line, start, time.Minute, sent)
	if want := partnerBurst + 60*partnerPerSecond; tries < want-2 || tries > want || !paced {
		t.Errorf("%d messages in a minute, want %d", tries, want)
	}
	line.add(neighbour, "late")
	for range 2 {
		if owner, _, _ := line.take(start.Add(time.Minute)); owner == neighbour {
			return
		}
	}
	t.Error("the neighbour has to wait")
}

func TestASlowTryHoldsUpOnlyItsPartner(t *testing.T) {
	line, now := lineOfHog(10), time.Now()
	line.take(now)
	line.add(neighbour, "late")
	first, _, _ := line.take(now)
	if _, second, _ := line.take(now); first != neighbour || second != "" {
		t.Errorf("got %v, and then %q", first, second)
	}
}

func TestOnePartnersFailuresDoNotPauseTheChannelForLong(t *testing.T) {
	line, start := lineOfHog(100), time.Now()
	if tries, _ := drain(line, start, 2*time.Minute, unavailable); tries > 10 {
		t.Errorf("%d tries in two minutes", tries)
	}
	line.add(neighbour, "late")
	if owner, _, wait := line.take(start.Add(2 * time.Minute)); owner != neighbour {
		t.Errorf("the neighbour waits for %s", wait)
	}
}

func TestAnOutageForAllPausesTheChannel(t *testing.T) {
	line := lineOfHog(0)
	for index := range 100 {
		line.add(party{partners, fmt.Sprint(index)}, queue(fmt.Sprint(index)))
	}
	if tries, _ := drain(line, time.Now(), 2*time.Minute, unavailable); tries > 10 {
		t.Errorf("%d tries in two minutes", tries)
	}
}
