package pgproxy

import "testing"

// After an error in a query the server is ready for the next, which needs a permit
// of its own. After one in an extended message it skips the query and awaits a Sync.
func TestAnErrorInABatchThatEndsWithAQuery(t *testing.T) {
	for answered, wantWait := range []bool{false, false, true, true} {
		var x exchange
		for _, kind := range []byte{msgParse, msgDescribe, msgQuery} {
			x.send(kind)
		}
		if x.failed(answered); x.mustWait(msgQuery) != wantWait {
			t.Errorf("after %d answers, the next query waits: %v", answered, !wantWait)
		}
	}
}
