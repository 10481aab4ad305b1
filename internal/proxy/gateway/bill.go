package gateway

import (
	"cmp"
	"compress/gzip"
	"compress/zlib"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
	"github.com/fairlease/fairlease/internal/proxy/gateway/usage"
)

// bill gathers what a response says of its request's actual cost.
type bill struct {
	route    *route.Route
	response *http.Response
	usage    *usage.Scanner
	// unserved is set if the upstream was not reached or answered with an error.
	unserved bool
	// err is why there is no response, and finished is unset if one broke off.
	err      error
	finished bool
}

var errNotServed = errors.New("the request was not served in full")

// watch has the response's body scanned as the client reads it. A compressed body
// is passed on decoded.
func (b *bill) watch(resp *http.Response) error {
	b.response, b.unserved = resp, resp.StatusCode >= http.StatusBadRequest
	if !b.route.ReadsUsage() || resp.StatusCode == http.StatusSwitchingProtocols || resp.Body == http.NoBody {
		return nil
	}
	b.usage = usage.NewScanner(strings.HasPrefix(strings.ToLower(resp.Header.Get("Content-Type")), "text/event-stream"))
	var plain io.Reader = resp.Body
	if open := decoders[strings.ToLower(resp.Header.Get("Content-Encoding"))]; open != nil {
		plain = &decoded{source: resp.Body, open: open}
		resp.Header.Del("Content-Encoding")
		resp.Header.Del("Content-Length")
		resp.ContentLength = -1
	}
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.TeeReader(plain, b.usage), resp.Body}
	return nil
}

// failed notes that there is no response. Unless no connection was made, the
// upstream may have done the work.
func (b *bill) failed(err error) {
	op, ok := errors.AsType[*net.OpError](err)
	b.err, b.unserved = err, ok && op.Op == "dial"
}

// failure returns what to tell [fairlease.Permit.Fail], or nil if the request's
// latency is a fair sample. Only the upstream's own timeouts count as such, or a
// client could lower everyone's limit by stalling. ctx is the request's.
func (b *bill) failure(ctx context.Context) error {
	switch {
	case b.err != nil && ctx.Err() != nil:
		return errNotServed
	case b.err != nil:
		return b.err
	case b.response != nil && b.response.StatusCode == http.StatusGatewayTimeout:
		return context.DeadlineExceeded
	case !b.finished, b.response != nil && b.response.StatusCode >= http.StatusInternalServerError:
		return errNotServed
	default:
		return nil
	}
}

// actual returns the costs that are known. The other estimates stand.
func (b *bill) actual() []fairlease.Cost {
	var costs []fairlease.Cost
	for _, s := range b.route.Settle {
		if units, ok := b.find(s); ok || b.unserved {
			costs = append(costs, fairlease.Cost{Meter: s.Meter, Units: min(units, fairlease.MaxUnits)})
		}
	}
	return costs
}

func (b *bill) find(s route.Settlement) (int64, bool) {
	switch {
	case s.Header != "" && b.response != nil:
		return usage.ParseCount(cmp.Or(b.response.Trailer.Get(s.Header), b.response.Header.Get(s.Header)))
	case s.Usage != "" && b.usage != nil:
		return b.usage.Member(s.Usage)
	default:
		return 0, false
	}
}

var decoders = map[string]func(io.Reader) (io.Reader, error){
	"gzip":    func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) },
	"deflate": func(r io.Reader) (io.Reader, error) { return zlib.NewReader(r) },
}

// decoded opens its decoder at the first read, so that the response's headers do
// not wait for its first bytes.
type decoded struct {
	source, plain io.Reader
	open          func(io.Reader) (io.Reader, error)
}

func (d *decoded) Read(p []byte) (int, error) {
	if d.plain == nil {
		plain, err := d.open(d.source)
		if err != nil {
			return 0, err
		}
		d.plain = plain
	}
	return d.plain.Read(p)
}
