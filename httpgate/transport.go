package httpgate

import (
	"net/http"

	"github.com/fairlease/fairlease"
)

// Transport is an [http.RoundTripper] that holds each call back until a rate
// admits it. Replicas whose gates share a Redis share the rate.
type Transport struct {
	Gate *fairlease.Gate
	// Tenant and Meter name the quota, such as "github" and "api_calls". Without
	// a Tenant, a call is charged to that of its context: see [Tenant].
	Tenant, Meter string
	// Units returns what a call costs. The default is 1.
	Units func(*http.Request) int64
	// Base makes the calls. The default is [http.DefaultTransport].
	Base http.RoundTripper
}

// RoundTrip waits as [fairlease.Gate.Wait] does, for as long as the request's
// context lasts. If that fails the call is not made, and the error is a
// [*fairlease.Refusal].
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	tenant, units := t.Tenant, int64(1)
	if tenant == "" {
		tenant = Tenant(r.Context())
	}
	if t.Units != nil {
		units = t.Units(r)
	}
	if err := t.Gate.Wait(r.Context(), tenant, t.Meter, units); err != nil {
		if r.Body != nil {
			_ = r.Body.Close() // a RoundTripper must, even when it fails
		}
		return nil, err
	}
	return t.base().RoundTrip(r)
}

// CloseIdleConnections passes [http.Client.CloseIdleConnections] on to Base.
func (t *Transport) CloseIdleConnections() {
	(&http.Client{Transport: t.base()}).CloseIdleConnections()
}

func (t *Transport) base() http.RoundTripper {
	if t.Base == nil {
		return http.DefaultTransport
	}
	return t.Base
}
