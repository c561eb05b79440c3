package registry

import (
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/waybill-hq/waybill/pkg/internal/base/ids"
)

// resolve brings the targets of the given endpoints up to date, and returns those that it had to replace.
func (b *builder) resolve(former *view, stale []string) (replaced []ids.Endpoint) {
	// Each partner's list is copied once, however many of its endpoints change.
	edited := map[string]*account{}
	for _, id := range stale {
		target := b.target(former, id)
		if target == nil {
			continue
		}
		old := b.next.target(target.ID)
		if old == target {
			continue
		}
		if edited[target.PartnerID] == nil {
			held := find(b.next.accounts, target.PartnerID)
			held.live = slices.Clone(held.live)
			edited[target.PartnerID] = &held
		}
		edited[target.PartnerID].put(target, old == nil)
		b.index(id, old, target)
		replaced = append(replaced, target.ID)
	}
	for partnerID, held := range edited {
		b.next.accounts.Set(partnerID, *held)
	}
	return replaced
}

// target returns the former view's own pointer if nothing about the endpoint differs, and nil for one without any record.
func (b *builder) target(former *view, id string) *Target {
	opened := b.endpoints[id]
	if opened == nil {
		if b.routes[id] == nil {
			return nil
		}
		opened = &openedEndpoint{Endpoint: Endpoint{Route: *b.routes[id]}, problem: errDamaged}
	}
	previous, partner := former.target(opened.ID), find(b.next.accounts, opened.PartnerID).partner

	target, problem := &Target{Endpoint: opened.Endpoint}, opened.problem
	if problem == nil && !opened.Deleted {
		target, problem = b.next.compile(opened.Endpoint, partner, previous)
	}
	if problem != nil {
		target = broken(opened.Endpoint, problem, previous)
	} else {
		target.sealedWithOldKey = opened.sealedWithOldKey
	}
	switch {
	case opened.Deleted:
	case partner == nil:
		// Its own limit may be above the default, and nothing is given up on a guess.
		target.maxWaiting = math.MaxInt64
	default:
		target.profileName, target.maxWaiting = profileOf(opened.Endpoint, partner), partner.MaxWaiting
	}
	if !opened.Deleted {
		target.typeRules = b.next.typeRulesOf(&opened.Endpoint, partner)
	}

	if previous != nil && previous.sameAs(target) {
		return previous
	}
	return target
}

// sameAs compares all that a target is made from. Its compiled parts follow from that.
func (t *Target) sameAs(other *Target) bool {
	return t.Contract == other.Contract && t.profileName == other.profileName && t.maxWaiting == other.maxWaiting &&
		t.sealedWithOldKey == other.sealedWithOldKey && fmt.Sprint(t.Problem) == fmt.Sprint(other.Problem) &&
		reflect.DeepEqual(&t.Rules, &other.Rules) && reflect.DeepEqual(&t.Endpoint, &other.Endpoint) &&
		reflect.DeepEqual(&t.typeRules, &other.typeRules)
}

// index puts a target in the place of the old one, which is nil for a new endpoint.
func (b *builder) index(id string, old, target *Target) {
	b.next.targets.Set(entryOf(target.ID, target))
	if old != nil && !old.Deleted {
		b.next.load.Set(old.Partition, find(b.next.load, old.Partition)-1)
		delete(b.users[old.profileName], id)
	}
	if target.Deleted {
		return
	}
	b.next.load.Set(target.Partition, find(b.next.load, target.Partition)+1)
	if b.users[target.profileName] == nil {
		b.users[target.profileName] = map[string]bool{}
	}
	b.users[target.profileName][id] = true
}

// put changes the list of live endpoints in place, so the caller must have copied it.
func (a *account) put(target *Target, isNew bool) {
	if isNew {
		a.ever = append(a.ever, target.ID)
	}
	if a.partner != nil && showsReuse(target, a.partner) {
		a.reusedSince = a.partner.CreatedAt
	}
	place, listed := slices.BinarySearchFunc(a.live, target.ID, func(each *Target, id ids.Endpoint) int { return each.ID.Compare(id) })
	switch {
	case listed && target.Deleted:
		a.live = slices.Delete(a.live, place, place+1)
	case listed:
		a.live[place] = target
	case !target.Deleted:
		a.live = slices.Insert(a.live, place, target)
	}
}
