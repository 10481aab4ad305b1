package fleet

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/dev/sim"
)

// The release marks no busy pools, so beside it a node must report everything.
func TestSimulatedKeysAreQuietOnlyWithoutTheRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const tenants = 50
		server, err := sim.NewRedis()
		if err != nil {
			t.Fatal(err)
		}
		link, oldLink := server.Connect(sim.LAN, 1), server.Connect(sim.LAN, 2)
		g := usual.start(t, current, link.Client)
		// syncs returns how many the last of three rounds of sparse requests took.
		syncs := func() (calls int) {
			for range 3 {
				before := link.Calls("rate")
				for i := range tenants {
					g.admitFor(fmt.Sprint("tenant-", i, "-", time.Now().Unix()), 1)
					time.Sleep(60 * time.Millisecond)
				}
				calls = link.Calls("rate") - before
			}
			return calls
		}

		if calls := syncs(); calls > 0 {
			t.Errorf("%d syncs before the release joined", calls)
		}
		old := usual.start(t, release, oldLink.Client)
		if calls := syncs(); calls < tenants {
			t.Errorf("beside the release, %d tenants took only %d syncs", tenants, calls)
		}
		old.stop(t)
		if calls := syncs(); calls > 0 {
			t.Errorf("%d syncs after the release left", calls)
		}

		g.stop(t)
		link.Close()
		oldLink.Close()
		time.Sleep(time.Minute) // calls that were given up come home
	})
}
