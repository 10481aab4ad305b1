package gateway

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"testing"
)

func TestWhatCountsAsAFailure(t *testing.T) {
	live := t.Context()
	ended, cancel := context.WithCancel(live)
	cancel()
	refused := &net.OpError{Op: "dial", Err: errors.New("connection refused")}
	for name, c := range map[string]struct{ got, want error }{
		"a client's error": {(&bill{response: &http.Response{StatusCode: 404}, finished: true}).failure(ended), nil},
		"a server's error": {(&bill{response: &http.Response{StatusCode: 500}, finished: true}).failure(live), errNotServed},
		"a broken stream":  {(&bill{response: &http.Response{StatusCode: 200}}).failure(live), errNotServed},
		"a refused dial":   {(&bill{err: refused, finished: true}).failure(live), refused},
		"a timeout":        {(&bill{err: os.ErrDeadlineExceeded, finished: true}).failure(live), os.ErrDeadlineExceeded},
		"a stalled client": {(&bill{err: os.ErrDeadlineExceeded, finished: true}).failure(ended), errNotServed},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}
