package sqlstore

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fairlease/fairlease/policy"
)

// The kinds of failure, for [errors.Is].
var (
	// ErrInvalid means that an argument is out of range.
	ErrInvalid = errors.New("invalid input")
	// ErrNotFound means that what was named is not stored.
	ErrNotFound = errors.New("not found")
	// ErrConflict means that what is stored does not allow the write.
	ErrConflict = errors.New("conflict")
	// ErrNewerSchema means that a later release has migrated the database.
	ErrNewerSchema = errors.New("the database is from a newer release of fairlease")
	// ErrUnavailable means that the database failed, or did not answer in time. A
	// write that ends so may still have been committed.
	ErrUnavailable = errors.New("database unavailable")
)

// NewerSchemaError is the error that matches [ErrNewerSchema].
type NewerSchemaError struct {
	Found, Supported int64
}

func (e *NewerSchemaError) Error() string {
	return fmt.Sprintf("%v: its schema is version %d, and this release knows versions up to %d; upgrade fairlease",
		ErrNewerSchema, e.Found, e.Supported)
}

func (e *NewerSchemaError) Unwrap() error { return ErrNewerSchema }

// refusal is an error of a kind, with a message that is fit to show to a client.
type refusal struct{ kind, cause error }

func (r refusal) Error() string   { return r.cause.Error() }
func (r refusal) Unwrap() []error { return []error{r.kind, r.cause} }

func refuse(kind error, format string, args ...any) error {
	return refusal{kind, fmt.Errorf(format, args...)}
}

// invalid joins problems into an [ErrInvalid], or returns nil if all are nil.
func invalid(problems ...error) error {
	if err := errors.Join(problems...); err != nil {
		return refusal{ErrInvalid, err}
	}
	return nil
}

// classify blames the database for every error that is not the store's own.
func classify(err error) error {
	if _, refused := errors.AsType[refusal](err); err == nil || refused || errors.Is(err, ErrNewerSchema) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

const (
	// maxNameBytes is the limit of a tenant id, and serves for other names too.
	maxNameBytes = 256
	// maxActorBytes has room for an OIDC issuer and subject.
	maxActorBytes = 1024
)

func checkTenantID(id string) error { return invalid(policy.CheckTenantID(id)) }

// checkText admits what both databases store unchanged, and a terminal can show.
func checkText(field, text string, limit int) error {
	switch {
	case len(text) > limit:
		return fmt.Errorf("%s: is %d bytes long; the most is %d", field, len(text), limit)
	case !utf8.ValidString(text):
		return fmt.Errorf("%s: is not valid UTF-8", field)
	case strings.ContainsFunc(text, unicode.IsControl):
		return fmt.Errorf("%s: contains a control character", field)
	}
	return nil
}

func checkRequired(field, text string, limit int) error {
	if text == "" {
		return fmt.Errorf("%s: is empty", field)
	}
	return checkText(field, text, limit)
}
