// Package client calls a node's provider routes, for the command line.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/roots"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// callTimeout outlasts the node's longest answer but for an audit's, which
	// has its own.
	callTimeout = 30 * time.Second
	// maxAnswerBytes is well over the largest page.
	maxAnswerBytes = 256 << 20
)

// Client calls one node.
type Client struct {
	base  *url.URL
	token string
	http  *http.Client
}

// ParseURL reads the address of a node. A bare host:port means http.
func ParseURL(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(strings.TrimRight(text, "/"))
	if err != nil || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("must be like http://127.0.0.1:8080, without credentials")
	}
	return u, nil
}

// New returns a client that trusts the roots in caFile, or else the system's.
func New(base *url.URL, token, caFile string) (*Client, error) {
	trusted, err := roots.Load(caFile)
	if err != nil {
		return nil, err
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: trusted, MinVersion: tls.VersionTLS12}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{base, token, &http.Client{Transport: transport, CheckRedirect: stay}}, nil
}

// Error is a node's refusal.
type Error struct{ httpwire.Problem }

func (e *Error) Error() string { return fmt.Sprintf("%s (%d %s)", e.Detail, e.Status, e.Code) }

// Segment escapes text as one segment of a path, even if it is "." or "..".
func Segment(text string) string { return strings.ReplaceAll(url.PathEscape(text), ".", "%2E") }

// Call sends body, unless it is nil, to a path under /provider/v1/ and returns
// the answer, which is zero after a 204.
func Call[T any](ctx context.Context, c *Client, method, path string, body any) (answer T, err error) {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	var sent []byte
	if body != nil {
		if sent, err = json.Marshal(body); err != nil {
			return answer, err
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, c.base.String()+"/provider/v1/"+path, bytes.NewReader(sent))
	if err != nil {
		return answer, err
	}
	req.Header.Set("Authorization", "Bearer "+c.token)
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.http.Do(req)
	if err != nil {
		return answer, fmt.Errorf("no answer from the node at --url: %w", err)
	}
	defer resp.Body.Close()

	dec := json.NewDecoder(io.LimitReader(resp.Body, maxAnswerBytes))
	refusal := new(Error)
	switch {
	case resp.StatusCode == http.StatusNoContent:
		return answer, nil
	case resp.StatusCode < http.StatusMultipleChoices && dec.Decode(&answer) == nil:
		return answer, nil
	case dec.Decode(refusal) == nil && refusal.Code != "":
		return answer, refusal
	default:
		return answer, fmt.Errorf("%s answered %s, and not as fairlease does", c.base, resp.Status)
	}
}

// All returns every item of a paged list.
func All[T any](ctx context.Context, c *Client, path string, query url.Values) ([]T, error) {
	items := []T{}
	for {
		page, err := Call[sqlstore.List[T]](ctx, c, http.MethodGet, path+"?"+query.Encode(), nil)
		if items = append(items, page.Items...); err != nil || page.Next == "" {
			return items, err
		}
		query.Set("after", page.Next)
	}
}
