package api

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
)

//go:embed console
var consoleFiles embed.FS

const (
	consolePrefix = "/console/"

	// consolePolicy lets the page load and call only its own origin, and turn no
	// string into markup or script.
	consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

// consoleTypes does not depend on the host's MIME tables, which can break modules.
var consoleTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml", "": "text/plain; charset=utf-8",
}

// consoleFile serves the console's files, which hold no data.
func consoleFile(v visit, w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	name := strings.TrimPrefix(r.URL.Path, "/")
	if r.URL.Path == consolePrefix {
		name += "index.html"
	}
	data, err := fs.ReadFile(consoleFiles, name)
	if err != nil {
		return notFound(v, w, r)
	}
	tag := fmt.Sprintf(`"%x"`, sha256.Sum256(data))
	h := w.Header()
	h.Set("Content-Security-Policy", consolePolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-cache")
	h.Set("ETag", tag)
	if r.Header.Get("If-None-Match") == tag {
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	h.Set("Content-Type", consoleTypes[path.Ext(name)])
	_, _ = w.Write(data) // fails only if the client has gone
	return nil
}

// toConsole redirects by a relative path, which also holds behind a proxy's prefix.
func toConsole(_ visit, w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
	w.Header().Set("Location", "."+consolePrefix)
	w.WriteHeader(http.StatusFound)
	return nil
}
