package redisdial

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// A param is one query parameter.
type param struct{ key, value string }

func parseParams(query string) (params []param, ok bool) {
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		rawKey, rawValue, _ := strings.Cut(pair, "=")
		key, keyErr := url.QueryUnescape(rawKey)
		value, valueErr := url.QueryUnescape(rawValue)
		if keyErr != nil || valueErr != nil {
			return nil, false
		}
		params = append(params, param{key, value})
	}
	return params, true
}

// overflows reports whether p is a size or count beyond 32 bits, which go-redis
// parses and later panics on.
func (p param) overflows() bool {
	if !strings.HasSuffix(p.key, "_size") && !strings.HasSuffix(p.key, "_conns") {
		return false
	}
	_, err := strconv.ParseInt(p.value, 10, 32)
	return errors.Is(err, strconv.ErrRange)
}

func (l *location) has(key string) bool {
	return slices.ContainsFunc(l.params, func(p param) bool { return p.key == key })
}

// take removes a parameter and returns its last value.
func (l *location) take(key string) (value string) {
	l.params = slices.DeleteFunc(l.params, func(p param) bool {
		if p.key == key {
			value = p.value
		}
		return p.key == key
	})
	return value
}

func (l *location) setDefaults(values map[string]string) {
	for key, value := range values {
		if !l.has(key) {
			l.params = append(l.params, param{key, value})
		}
	}
}

// parseOptions reads l with one of go-redis's URL parsers. Their errors quote
// the input, so it tries the parameters one by one and words its own.
func parseOptions[T any](l *location, defaultPort string, parse func(string) (*T, error)) (*T, error) {
	afterPassword := false
	for _, p := range l.params {
		_, err := parse(l.url(defaultPort, p))
		switch {
		case err == nil && !p.overflows():
			afterPassword = afterPassword || p.key == "password"
		case afterPassword:
			// This may be the rest of the password, so it cannot be named.
			return nil, errors.New("a parameter after password is unknown or invalid; write an & in a password as %26")
		case err != nil && strings.Contains(err.Error(), "unexpected option"):
			return nil, fmt.Errorf("parameter %q is unknown, or not for this scheme and --redis-mode", p.key)
		default:
			return nil, fmt.Errorf("parameter %q has an invalid value", p.key)
		}
	}
	options, err := parse(l.url(defaultPort, l.params...))
	if err != nil {
		return nil, errors.New("malformed URL")
	}
	return options, nil
}
