package gateway_test

import (
	"bufio"
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

const chat = "POST /v1/chat/completions"

// modelServer spends 42 tokens on every request. It compresses the answers of the
// model "zipped", and never ends a stream of the model "endless".
func modelServer(w http.ResponseWriter, r *http.Request) {
	var req struct {
		Model   string
		Stream  bool
		Options struct {
			Usage bool `json:"include_usage"`
		} `json:"stream_options"`
	}
	if data, _ := io.ReadAll(r.Body); json.Unmarshal(data, &req) != nil {
		w.WriteHeader(http.StatusTeapot)
		return
	}
	out := io.Writer(w)
	if req.Model == "zipped" {
		w.Header().Set("Content-Encoding", "gzip")
		zipped := gzip.NewWriter(w)
		defer zipped.Close()
		out = zipped
	}
	const usage = `"usage":{"prompt_tokens":12,"completion_tokens":30,"total_tokens":42}`
	if !req.Stream {
		_, _ = io.WriteString(out, `{"choices":[{"message":{"content":"hello`+strings.Repeat(" ", 1<<20)+`"}}],`+usage+`}`)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = io.WriteString(out, `data: {"choices":[{"delta":{"content":"hello"}}],"usage":null}`+"\n\n")
	w.(http.Flusher).Flush()
	if req.Model == "endless" {
		<-r.Context().Done()
	}
	if req.Options.Usage {
		_, _ = io.WriteString(out, `data: {"choices":[],`+usage+"}\n\n")
	}
	_, _ = io.WriteString(out, "data: [DONE]\n\n")
}

func TestModelServerIsPaidByUsage(t *testing.T) {
	g := start(t, example(t, "models.yaml"), serve(t, modelServer))
	for tenant, body := range map[string]string{
		"plain":           `{"model":"small"}`,
		"zipped":          `{"model":"zipped"}`,
		"streamed":        `{"model":"small","stream":true}`,
		"streamed zipped": `{"model":"zipped","stream":true}`,
		"opted out":       `{"model":"small","stream":true,"stream_options":{"include_usage":false}}`,
	} {
		contains(t, g.expect(200, tenant, chat, body, "Accept-Encoding", "br"), "hello")
		equal(t, g.charged(tenant, "tokens"), 42)
	}
}

func TestAbandonedStreamKeepsItsEstimate(t *testing.T) {
	g := start(t, example(t, "models.yaml"), serve(t, modelServer))
	resp, err := http.DefaultClient.Do(g.request("a", chat, `{"model":"endless","stream":true}`))
	equal(t, err, nil)
	line, _ := bufio.NewReader(resp.Body).ReadString('\n')
	resp.Body.Close()
	contains(t, line, "hello")
	equal(t, g.charged("a", "tokens"), 2000)
}

func TestModelIsTheResource(t *testing.T) {
	g := start(t, example(t, "models.yaml"), serve(t, modelServer))
	g.expect(200, "student", chat, `{"model":"small"}`)
	contains(t, g.expect(403, "student", chat, `{"mod\u0065l":"large"}`), "resource_not_allowed")
	for _, body := range []string{
		``, `{}`, `[]`, `{"model":""}`, `{"model":["large"]}`, `{"model":"small"}{"model":"large"}`,
		`{"model":"large","model":"small"}`, `{"model":"small","Model":"large"}`, `{"model":"small","STREAM":true}`,
	} {
		g.expect(400, "student", chat, body)
	}
	g.expect(413, "student", chat, strings.Repeat(" ", 16<<20+1))
	equal(t, g.charged("student", "tokens"), 42)
}
