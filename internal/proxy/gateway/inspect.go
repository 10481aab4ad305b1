package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/proxy/gateway/route"
)

const (
	// maxBody is the largest JSON body that is read whole: a prompt with a few images.
	maxBody = 16 << 20
	// maxBuffered bounds all such bodies on a node, and maxBufferedEach those of
	// one tenant, so that it cannot crowd out the rest.
	maxBuffered     = 512 << 20
	maxBufferedEach = 64 << 20
	// bodyTimeout ends an upload that would hold its buffer for ever.
	bodyTimeout = time.Minute
	// maxMembers is far more than any model's API has parameters.
	maxMembers = 1000
)

var (
	errNoRoom    = errors.New("too many request bodies are in memory at present")
	errNotObject = errors.New("the body must be one JSON object, not compressed")
)

// buffers counts the bytes of request bodies in memory.
type buffers struct {
	mu       sync.Mutex
	total    int
	byTenant map[string]int
}

// hold is one request's part of the buffers. Writing to it takes more.
type hold struct {
	*buffers
	tenant string
	bytes  int
}

func (h *hold) Write(p []byte) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	n := len(p)
	if h.total+n > maxBuffered || h.byTenant[h.tenant]+n > maxBufferedEach {
		return 0, errNoRoom
	}
	if h.byTenant == nil {
		h.byTenant = map[string]int{}
	}
	h.byTenant[h.tenant] += n
	h.total, h.bytes = h.total+n, h.bytes+n
	return n, nil
}

func (h *hold) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.total -= h.bytes
	if left := h.byTenant[h.tenant] - h.bytes; left > 0 {
		h.byTenant[h.tenant] = left
	} else {
		delete(h.byTenant, h.tenant)
	}
}

// inspect reads a JSON body, returns the resource that it names, and gives r the
// body to send on.
func inspect(w http.ResponseWriter, r *http.Request, rt *route.Route, hold *hold) (string, *httpwire.Problem) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTimeout)) // a real connection supports it
	var read bytes.Buffer
	_, err := io.Copy(io.MultiWriter(hold, &read), http.MaxBytesReader(w, r.Body, maxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return "", httpwire.Problemf(httpwire.BodyTooLarge, "the body is over %d bytes", maxBody)
	} else if errors.Is(err, errNoRoom) {
		return "", httpwire.Problemf(httpwire.Code(fairlease.CapacityExceeded), "%v", err)
	} else if err != nil {
		return "", httpwire.Problemf(httpwire.InvalidRequest, "the body did not arrive whole")
	}
	_ = control.SetReadDeadline(time.Time{})

	body, resource, err := readRequest(read.Bytes(), rt)
	if err != nil {
		return "", httpwire.Problemf(httpwire.InvalidRequest, "%v", err)
	}
	r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
	return resource, nil
}

func readRequest(data []byte, rt *route.Route) (body []byte, resource string, err error) {
	members, err := readObject(data, rt.Resource, "stream", "stream_options")
	if err != nil {
		return nil, "", err
	}
	if rt.Resource != "" && (json.Unmarshal(members[rt.Resource], &resource) != nil || resource == "") {
		return nil, "", fmt.Errorf("the body needs %q, as a string", rt.Resource)
	}
	// Some servers take 1 and "true" for true.
	if stream := string(members["stream"]); !rt.IncludeUsage || stream == "" || stream == "false" || stream == "null" {
		return data, resource, nil
	}

	options := map[string]json.RawMessage{}
	if given := members["stream_options"]; given != nil && string(given) != "null" {
		if options, err = readObject(given, "include_usage"); err != nil {
			return nil, "", errors.New(`"stream_options" must be an object that names each member once`)
		}
	}
	options["include_usage"] = json.RawMessage("true")
	if members["stream_options"], err = json.Marshal(options); err != nil {
		return nil, "", err
	}
	body, err = json.Marshal(members)
	return body, resource, err
}

// readObject refuses an object in which parsers could disagree on a guarded
// member: some take the first of two, and some ignore case.
func readObject(data []byte, guarded ...string) (map[string]json.RawMessage, error) {
	d := json.NewDecoder(bytes.NewReader(data))
	if open, _ := d.Token(); open != json.Delim('{') || !json.Valid(data) {
		return nil, errNotObject
	}
	members := map[string]json.RawMessage{}
	for d.More() {
		key, err := d.Token()
		var value json.RawMessage
		if err != nil || d.Decode(&value) != nil {
			return nil, errNotObject
		}
		name, _ := key.(string)
		for _, g := range guarded {
			if g != "" && strings.EqualFold(name, g) && (name != g || members[g] != nil) {
				return nil, fmt.Errorf("the body must name %q once, in exactly that spelling", g)
			}
		}
		if members[name] = value; len(members) > maxMembers {
			return nil, fmt.Errorf("the body has more than %d members", maxMembers)
		}
	}
	return members, nil
}
