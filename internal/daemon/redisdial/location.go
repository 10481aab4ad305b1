package redisdial

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
)

const (
	redisPort    = "6379"
	sentinelPort = "26379"

	// mask stands in for a secret, as it does in url.URL.Redacted.
	mask = "xxxxx"
)

// A location is a Redis URL taken apart. Unlike a url.URL it can hold several
// hosts, and it keeps its parameters in order.
type location struct {
	scheme string
	user   *url.Userinfo
	seeds  []seed // none for a unix socket
	path   string // "/" and a database, or a socket, or empty
	params []param
}

// A seed is an address from which the client starts. Its port may be empty.
type seed struct{ host, port string }

// parseLocation never quotes raw in an error, nor passes on an error that
// might: in a malformed URL, any part can be a piece of the password.
func parseLocation(raw string) (*location, error) {
	raw = strings.TrimSpace(raw)
	if raw == "" {
		return nil, errors.New("the URL is empty")
	}
	scheme, rest, ok := strings.Cut(raw, "://")
	if !ok {
		scheme, rest = "redis", raw
	}
	loc := &location{scheme: strings.ToLower(scheme)}
	if loc.scheme != "redis" && loc.scheme != "rediss" && loc.scheme != "unix" {
		return nil, errors.New("the scheme must be redis, rediss or unix")
	}

	authority, tail := rest, ""
	if i := strings.IndexAny(rest, "/?#"); i >= 0 {
		authority, tail = rest[:i], rest[i:]
	}
	errEscape := errors.New("malformed URL: percent-encode special characters in a password or parameter, as in %40 for @")
	// Either character shows that a password has spilled out of its place.
	if strings.ContainsAny(tail, "@#") {
		return nil, errEscape
	}
	hostsAt := strings.LastIndex(authority, "@") + 1
	userinfo, hosts := authority[:hostsAt], authority[hostsAt:]
	u, err := url.Parse("redis://" + userinfo + "host" + tail)
	if err != nil {
		return nil, errEscape
	}
	loc.user, loc.path = u.User, strings.TrimSuffix(u.Path, "/")
	if loc.params, ok = parseParams(u.RawQuery); !ok {
		return nil, errEscape
	}

	if loc.scheme == "unix" {
		if hosts != "" || loc.path == "" {
			return nil, errors.New("a socket needs an absolute path, as in unix:///run/redis.sock")
		}
		return loc, nil
	}
	for hostport := range strings.SplitSeq(hosts, ",") {
		s, ok := parseSeed(strings.TrimSpace(hostport))
		if !ok {
			return nil, errors.New("expected host:port, or a list such as redis://a:7000,b:7000")
		}
		loc.seeds = append(loc.seeds, s)
	}
	if loc.path != "" {
		if _, err := strconv.ParseUint(loc.path[1:], 10, 31); err != nil {
			return nil, errors.New("the path must be a database number, as in redis://host:6379/0")
		}
	}
	return loc, nil
}

func parseSeed(hostport string) (seed, bool) {
	u, err := url.Parse("//" + hostport)
	if err != nil || hostport == "" || strings.HasSuffix(hostport, ":") {
		return seed{}, false
	}
	s := seed{host: cmp.Or(u.Hostname(), "localhost"), port: u.Port()}
	if strings.Contains(s.host, ":") && !strings.HasPrefix(hostport, "[") {
		return seed{}, false
	}
	if s.port != "" {
		if n, err := strconv.ParseUint(s.port, 10, 16); err != nil || n == 0 {
			return seed{}, false
		}
	}
	return s, true
}

// addr returns the seed as host:port, or as the host alone if there is neither
// a port nor a defaultPort.
func (s seed) addr(defaultPort string) string {
	return strings.TrimSuffix(net.JoinHostPort(s.host, cmp.Or(s.port, defaultPort)), ":")
}

// url returns the location as go-redis reads it, with params for its query.
func (l *location) url(defaultPort string, params ...param) string {
	u := url.URL{Scheme: l.scheme, User: l.user, Path: l.path}
	query := url.Values{}
	for i, s := range l.seeds {
		if i == 0 {
			u.Host = s.addr(defaultPort)
		} else {
			query.Add("addr", s.addr(defaultPort))
		}
	}
	for _, p := range params {
		query.Add(p.key, p.value)
	}
	u.RawQuery = query.Encode()
	return u.String()
}

// Redact returns a form of the URL that is safe to log. It says which Redis is
// meant and as whom, masks passwords and leaves out all other parameters. Of a
// malformed URL it shows nothing.
func Redact(rawURL string) string {
	if rawURL == "" {
		return ""
	}
	loc, err := parseLocation(rawURL)
	if err != nil {
		return "(invalid URL)"
	}

	var userinfo string
	if _, ok := loc.user.Password(); ok {
		userinfo = url.UserPassword(loc.user.Username(), mask).String() + "@"
	} else if loc.user != nil {
		userinfo = mask + "@" // redis-cli reads a lone word as the password
	}
	var hosts, query []string
	for _, s := range loc.seeds {
		hosts = append(hosts, s.addr(""))
	}
	for _, p := range loc.params {
		switch p.key {
		case "password":
			query = append(query, p.key+"="+mask)
		case "master_name", "username", "db":
			query = append(query, p.key+"="+url.QueryEscape(p.value))
		}
	}
	redacted := loc.scheme + "://" + userinfo + strings.Join(hosts, ",") + loc.path
	if len(query) > 0 {
		redacted += "?" + strings.Join(query, "&")
	}
	return redacted
}
