package api

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

const (
	// maxAdmitBytes holds the largest request even if every character is escaped.
	maxAdmitBytes = 64 << 10
	// maxBatchBytes gives each request of a full batch a kilobyte.
	maxBatchBytes = 1 << 20
	// maxPooledBytes keeps one large batch from holding memory for good.
	maxPooledBytes = 64 << 10
	// maxEcho is how many characters of a caller's text an error repeats.
	maxEcho = 64
)

// bodyReader reads one JSON body, token by token. Its decoder refuses duplicate
// keys and invalid UTF-8, which encoding/json would resolve silently.
type bodyReader struct {
	data    bytes.Buffer
	dec     jsontext.Decoder
	scratch []byte           // the last string read
	costs   []fairlease.Cost // of every request read
}

var bodyReaders = sync.Pool{New: func() any { return new(bodyReader) }}

func newBodyReader() *bodyReader { return bodyReaders.Get().(*bodyReader) }

// release ends the life of b, and of every slice that it has returned.
func (b *bodyReader) release() {
	if b.data.Cap() <= maxPooledBytes {
		bodyReaders.Put(b)
	}
}

// load takes in a request for admission.
func (b *bodyReader) load(w http.ResponseWriter, r *http.Request, limit int64) *httpwire.Problem {
	problem := b.loadOptional(w, r, limit)
	if problem == nil && b.data.Len() == 0 {
		return invalid("the body is empty; a request looks like %s", exampleRequest)
	}
	return problem
}

// loadOptional takes in the body of r, if any, whatever its Content-Type.
func (b *bodyReader) loadOptional(w http.ResponseWriter, r *http.Request, limit int64) *httpwire.Problem {
	b.data.Reset()
	b.costs = b.costs[:0]
	if r.ContentLength > limit {
		return bodyTooLarge(limit)
	}
	if _, err := b.data.ReadFrom(http.MaxBytesReader(w, r.Body, limit)); err != nil {
		if _, over := errors.AsType[*http.MaxBytesError](err); over {
			return bodyTooLarge(limit)
		}
		return invalid("the body did not arrive in full")
	}
	b.dec.Reset(&b.data)
	return nil
}

// spare returns the body's memory for other use, once the body has been read.
func (b *bodyReader) spare() []byte {
	b.data.Reset()
	return b.data.AvailableBuffer()
}

// object reads an object, and calls member to read the value of each key. The
// key lasts until the next string is read.
func (b *bodyReader) object(what string, member func(key []byte) *httpwire.Problem) *httpwire.Problem {
	if problem := b.expect('{', what, "an object"); problem != nil {
		return problem
	}
	for b.dec.PeekKind() != '}' {
		key, problem := b.text("a key")
		if problem == nil {
			problem = member(key)
		}
		if problem != nil {
			return problem
		}
	}
	return b.expect('}', what, "closed")
}

// expect reads a token of the given kind.
func (b *bodyReader) expect(kind jsontext.Kind, what, want string) *httpwire.Problem {
	token, err := b.dec.ReadToken()
	switch {
	case err != nil:
		return malformed(err)
	case token.Kind() != kind:
		return invalid("%s must be %s", what, want)
	}
	return nil
}

// text reads a string, which lasts until the next one is read.
func (b *bodyReader) text(what string) ([]byte, *httpwire.Problem) {
	value, err := b.dec.ReadValue()
	switch {
	case err != nil:
		return nil, malformed(err)
	case value.Kind() != '"':
		return nil, invalid("%s must be a string", what)
	}
	b.scratch, _ = jsontext.AppendUnquote(b.scratch[:0], value) // the decoder has checked it
	return b.scratch, nil
}

// end checks that only white space is left.
func (b *bodyReader) end() *httpwire.Problem {
	if len(bytes.TrimLeft(b.dec.UnreadBuffer(), " \t\r\n")) > 0 {
		return invalid("the body goes on after its JSON value ends at byte %d", b.dec.InputOffset())
	}
	return nil
}

func invalid(format string, args ...any) *httpwire.Problem {
	return httpwire.Problemf(httpwire.InvalidRequest, format, args...)
}

func bodyTooLarge(limit int64) *httpwire.Problem {
	return httpwire.Problemf(httpwire.BodyTooLarge, "the body is over %d bytes", limit)
}

func malformed(err error) *httpwire.Problem {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok || errors.Is(err, io.ErrUnexpectedEOF):
		return invalid("the body is not valid JSON: it ends too early")
	case errors.Is(err, jsontext.ErrDuplicateName):
		return invalid("duplicate key %.*q", maxEcho, syntax.JSONPointer.LastToken())
	}
	return invalid("the body is not valid JSON at byte %d: %v", syntax.ByteOffset, syntax.Err)
}
