package load

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/cli/client"
)

const (
	// answerTimeout is how long a call may take, beyond its wait in the queue.
	answerTimeout = 10 * time.Second
	// maxAnswerBytes is far over any verdict.
	maxAnswerBytes = 64 << 10
)

// sender makes one request. If that took a permit, finish holds and releases it.
type sender func(ctx context.Context, node *url.URL) (answer Answer, finish func() (released bool))

type request struct {
	Tenant  string           `json:"tenant"`
	Costs   map[string]int64 `json:"costs,omitempty"`
	Surface string           `json:"surface,omitempty"`
	Units   int64            `json:"units,omitempty"`
	TTL     string           `json:"ttl,omitempty"`
	MaxWait string           `json:"max_wait,omitempty"`
}

// reply is what the driver reads of a verdict, a permit or a problem.
type reply struct {
	httpwire.Problem
	ID        string `json:"id"`
	Admission string `json:"admission"`
}

type caller struct {
	cfg    Config
	client *http.Client
}

func newCaller(cfg Config) caller {
	transport := cfg.Transport
	if transport == nil {
		transport = &http.Transport{MaxIdleConnsPerHost: maxInFlight}
	}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return caller{cfg, &http.Client{Transport: transport, CheckRedirect: stay, Timeout: answerTimeout + cfg.MaxWait}}
}

// choose asks every node for none of the dimension, which charges nothing, to see
// that it accepts the tenant and whether the dimension is a meter.
func (c caller) choose(ctx context.Context) (sender, error) {
	send := c.admit
	for _, node := range c.cfg.Nodes {
		answer, r := c.call(ctx, http.MethodPost, node, "admit", request{Costs: map[string]int64{c.cfg.Dimension: 0}})
		if answer == Answer(fairlease.UnknownMeter) {
			send = c.permit
		} else if !answer.Expected() {
			return nil, fmt.Errorf("%s: %s: %s", node, answer, r.Detail)
		}
	}
	return send, nil
}

// Requests outlive an interrupt, since one that is cut off may leave a permit behind.
func (c caller) admit(ctx context.Context, node *url.URL) (Answer, func() bool) {
	answer, _ := c.call(context.WithoutCancel(ctx), http.MethodPost, node, "admit", request{Costs: map[string]int64{c.cfg.Dimension: c.cfg.Units}})
	return answer, nil
}

func (c caller) permit(ctx context.Context, node *url.URL) (Answer, func() bool) {
	lasting := context.WithoutCancel(ctx)
	answer, r := c.call(lasting, http.MethodPost, node, "permits", request{
		Surface: c.cfg.Dimension, Units: c.cfg.Units, TTL: (c.cfg.Hold + answerTimeout).String(), MaxWait: c.cfg.MaxWait.String(),
	})
	if r.ID == "" {
		return answer, nil
	}
	return answer, func() bool {
		select {
		case <-time.After(c.cfg.Hold):
		case <-ctx.Done():
		}
		answer, _ := c.call(lasting, http.MethodDelete, node, "permits/"+client.Segment(r.ID), request{})
		return answer == allowed
	}
}

func (c caller) call(ctx context.Context, method string, node *url.URL, route string, body request) (Answer, reply) {
	body.Tenant = c.cfg.Tenant
	var r reply
	status, err := c.exchange(ctx, method, node.String()+"/v1/"+route, body, &r)
	switch {
	case err != nil:
		r.Detail = err.Error()
		return noAnswer, r
	case status == http.StatusOK && r.Allowed, status == http.StatusNoContent && method == http.MethodDelete:
		return allowed, r
	case status == http.StatusCreated && r.ID != "":
		if r.Admission == string(queued) {
			return queued, r
		}
		return allowed, r
	case r.Code != "" && status >= http.StatusBadRequest:
		return Answer(r.Code), r
	default:
		r.Detail = "this is not how fairlease answers"
		return Answer(fmt.Sprint("http_", status)), r
	}
}

func (c caller) exchange(ctx context.Context, method, target string, body request, r *reply) (status int, err error) {
	sent, _ := json.Marshal(body) // strings and integers cannot fail
	req, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(sent))
	if err != nil {
		return 0, err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.cfg.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.cfg.Token)
	}
	resp, err := c.client.Do(req)
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes))
	_ = json.Unmarshal(text, r) // what is not JSON is told by its status
	return resp.StatusCode, err
}
