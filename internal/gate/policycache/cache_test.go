package policycache_test

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

func TestWithoutAFeedOnlyFetchedTenantsAreKnown(t *testing.T) {
	inWorld(t, withoutFeed, 10, func(w *world) {
		w.put("stored", 1)
		w.run()
		w.wantUnknown("stored")
		w.cache.Want("stored")
		w.cache.Want("absent")
		pass(100 * time.Millisecond)
		w.wantKnown("stored", 1)
		w.wantKnown("absent", 0)
		w.wantUnknown("never asked for")
		w.wantChanged("absent", "stored")
	})
}

func TestAFeedThatIsReadToItsEndMakesEveryTenantKnown(t *testing.T) {
	inWorld(t, withFeed, 10, func(w *world) {
		w.put("a", 1)
		w.put("b", 2)
		w.wantUnknown("absent")
		w.refresh()
		w.wantKnown("a", 1)
		w.wantKnown("b", 2)
		w.wantKnown("absent", 0)
		w.refresh()
		if w.allRead != 1 || len(w.fetches) != 0 {
			w.Errorf("%d calls of AllRead and %d fetches, want one and none", w.allRead, len(w.fetches))
		}
	})
}

func TestChangesArriveWithinAQuarterOfASecond(t *testing.T) {
	inWorld(t, withFeed, 10, func(w *world) {
		w.put("changed", 1)
		w.put("removed", 1)
		w.put("same", 1)
		w.run()
		w.wantChanged("changed", "removed", "same")

		w.put("changed", 2)
		w.put("removed", 0)
		w.put("same", 1)
		w.locked(func() { w.capacity = &policy.Capacity{MaxInFlight: 7} })
		pass(250 * time.Millisecond)
		w.wantKnown("changed", 2)
		w.wantKnown("removed", 0)
		w.wantChanged("changed", "removed")
		if len(w.capacities) != 1 || w.capacities[0].MaxInFlight != 7 {
			w.Errorf("the listener heard of the capacities %+v, want one of 7", w.capacities)
		}
	})
}

func TestAnInvalidRecordLeavesTheLastValidOneInForce(t *testing.T) {
	inWorld(t, withFeed, 10, func(w *world) {
		w.put("acme", 1)
		w.put("acme", -5)
		w.put("later", 2)
		w.refresh()
		w.wantKnown("acme", 1)
		w.wantKnown("later", 2)
		if n := w.cache.Errors(); n != 1 {
			w.Errorf("%d errors were counted, want 1", n)
		}
	})
}

func TestAFullCacheDropsOnlyATenantThatIsNotInUse(t *testing.T) {
	inWorld(t, withFeed, 2, func(w *world) {
		w.inUse = []string{"busy"}
		w.put("busy", 1)
		w.put("idle", 2)
		w.put("new", 3)
		w.refresh()
		w.wantKnown("busy", 1)
		w.wantKnown("new", 3)
		w.wantUnknown("idle") // and not "known to have no record"
		if w.allRead != 0 {
			w.Error("AllRead was called, though a record was dropped")
		}
		w.refresh("idle")
		w.wantKnown("idle", 2)
	})
}

func TestAFullCacheGrowsWhenAllItsTenantsAreInUse(t *testing.T) {
	inWorld(t, withFeed, 1, func(w *world) {
		w.inUse = []string{"busy"}
		w.put("busy", 1)
		w.put("new", 2)
		w.refresh()
		w.wantKnown("busy", 1)
		w.wantKnown("new", 2)
	})
}

func TestTenantsWithoutRecordsPushOutOnlyEachOther(t *testing.T) {
	inWorld(t, withoutFeed, 1, func(w *world) {
		w.put("stored", 1)
		w.refresh("stored", "first")
		w.refresh("second")
		w.wantKnown("stored", 1)
		w.wantKnown("second", 0)
		w.wantUnknown("first")
	})
}
