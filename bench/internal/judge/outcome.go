package judge

import "fmt"

// Outcome returns an error unless there were calls, and all of them were refused
// or all admitted, as a timing claims.
func Outcome(refusing bool, calls, admitted int64) error {
	want := calls
	if refusing {
		want = 0
	}
	if calls == 0 || admitted != want {
		return fmt.Errorf("%d of %d calls were admitted, and the case needs %d", admitted, calls, want)
	}
	return nil
}
