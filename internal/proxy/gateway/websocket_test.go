package gateway_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
)

func TestAWebSocketHoldsItsPermitUntilItCloses(t *testing.T) {
	g := start(t, `{defaults: {query_concurrency: 1}, routes: [{path: /, surface: query}]}`,
		serve(t, websocket.Handler(func(ws *websocket.Conn) {
			_, _ = io.WriteString(ws, ws.Request().Header.Get("X-Org"))
			_, _ = io.Copy(ws, ws)
		}).ServeHTTP))
	config, err := websocket.NewConfig("ws"+strings.TrimPrefix(g.url, "http")+"/", g.url)
	equal(t, err, nil)
	config.Header = http.Header{"Authorization": {"Bearer a"}, "X-Org": {"b"}}
	ws, err := config.DialContext(t.Context())
	equal(t, err, nil)
	defer ws.Close()

	equal(t, websocket.Message.Send(ws, "ping"), nil)
	for _, want := range []string{"a", "ping"} {
		var got string
		equal(t, websocket.Message.Receive(ws, &got), nil)
		equal(t, got, want)
	}
	g.expect(429, "a", "GET /", "")
	equal(t, ws.Close(), nil)
	equal(t, g.charged("a", "queries"), 1)
}
