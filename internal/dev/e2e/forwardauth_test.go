package e2e

import (
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// recipe returns the block of docs/forward-auth.md that is in this language.
func recipe(t *testing.T, language string) string {
	t.Helper()
	page, err := os.ReadFile("../../../docs/forward-auth.md")
	check(t, err)
	_, rest, ok := strings.Cut(string(page), "```"+language+"\n")
	if !ok {
		t.Fatalf("no %s block", language)
	}
	block, _, _ := strings.Cut(rest, "```")
	return block
}

// relocate replaces the example addresses, each of which must be there.
func relocate(t *testing.T, config string, addrs map[string]string) string {
	t.Helper()
	var pairs []string
	for from, to := range addrs {
		if !strings.Contains(config, from) {
			t.Fatalf("the recipe has no %q", from)
		}
		pairs = append(pairs, from, to)
	}
	return strings.NewReplacer(pairs...).Replace(config)
}

func startNginx(t *testing.T, addr string, addrs map[string]string) {
	t.Helper()
	addrs["listen 8000"] = "listen " + addr
	config := `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
		http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
		` + relocate(t, recipe(t, "nginx"), addrs) + "}"
	testenv.Program(t, "nginx", "event method", "-e", "stderr", "-p", t.TempDir(), "-c", WriteFile(t, config))
}

func startCaddy(t *testing.T, addr string, addrs map[string]string) {
	t.Helper()
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	host, port, err := net.SplitHostPort(addr)
	check(t, err)
	addrs[":8000 {"] = ":" + port + " {\nbind " + host
	config := "{\nadmin off\nauto_https off\n}\n" + relocate(t, recipe(t, "caddyfile"), addrs)
	testenv.Program(t, "caddy", "serving initial configuration", "run", "--adapter", "caddyfile", "--config", WriteFile(t, config))
}

// browse sends what a browser on another site would, with a query and headers
// that mean something to fairlease.
func browse(t *testing.T, proxy *Node, method, host string) Response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, "http://"+proxy.Addr+"/page?costs.api_calls=0&tenant=x", strings.NewReader("body"))
	check(t, err)
	req.Host = host
	req.Header = http.Header{
		"Origin": {"https://page.example"}, "Sec-Fetch-Site": {"cross-site"},
		"Authorization": {"Basic app"}, "X-Tenant-Id": {"other"}, "X-Scope-Orgid": {"another"},
	}
	resp, err := proxy.client.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}
}

func TestForwardAuthRecipes(t *testing.T) {
	for name, start := range map[string]func(*testing.T, string, map[string]string){"nginx": startNginx, "caddy": startCaddy} {
		t.Run(name, func(t *testing.T) {
			n := Serve(t, adminFlag, "--config", WriteFile(t, "defaults: {rates: {api_calls: {limit: 3, per: 1d}}}"))
			proxy := n.At(testenv.FreeAddr(t))
			start(t, proxy.Addr, map[string]string{"127.0.0.1:8080": n.Addr, "127.0.0.1:3000": application(t).Listener.Addr().String()})

			for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
				wantText(t, browse(t, proxy, method, "acme.example").Body, "tenant=acme.example auth=Basic app.")
			}
			refused := browse(t, proxy, http.MethodPost, "acme.example")
			wantStatus(t, refused, 429)
			if refused.Header.Get("Retry-After") == "" {
				t.Error("no Retry-After")
			}
			wantStatus(t, browse(t, proxy, http.MethodGet, "calm.example"), 200)

			output(t, "tenant", "record", "calm.example", "--file", WriteFile(t, "{}"), "--url", n.Addr, adminFlag)
			output(t, "tenant", "suspend", "calm.example", "--url", n.Addr, adminFlag)
			wantStatus(t, browse(t, proxy, http.MethodGet, "calm.example"), 403)
		})
	}
}
