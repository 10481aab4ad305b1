package gateway_test

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/golang/snappy"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func startPrometheus(t *testing.T) string {
	program, err := exec.LookPath("prometheus")
	if err != nil && os.Getenv("FAIRLEASE_TEST_REQUIRE_SERVERS") == "1" {
		t.Fatal("needs prometheus, and FAIRLEASE_TEST_REQUIRE_SERVERS=1 forbids skipping")
	} else if err != nil {
		t.Skip("needs prometheus")
	}
	dir, addr := t.TempDir(), testenv.FreeAddr(t)
	config := filepath.Join(dir, "prometheus.yml")
	equal(t, os.WriteFile(config, []byte("{}"), 0o600), nil)
	cmd := exec.CommandContext(t.Context(), program, "--config.file="+config, "--storage.tsdb.path="+dir,
		"--web.listen-address="+addr, "--web.enable-remote-write-receiver", "--log.level=error")
	cmd.Stderr = t.Output()
	equal(t, cmd.Start(), nil)
	t.Cleanup(func() { _ = cmd.Wait() }) // it was killed with the test's context
	testenv.Eventually(t, time.Minute, "prometheus", func() bool {
		resp, err := http.Get("http://" + addr + "/-/ready")
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		return resp.StatusCode == http.StatusOK
	})
	return "http://" + addr
}

// writeRequest is a remote write of one sample.
func writeRequest(metric string, value float64, at time.Time) string {
	field := func(n protowire.Number, content []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, n, protowire.BytesType), content)
	}
	label := append(field(1, []byte("__name__")), field(2, []byte(metric))...)
	sample := protowire.AppendFixed64(protowire.AppendTag(nil, 1, protowire.Fixed64Type), math.Float64bits(value))
	sample = protowire.AppendVarint(protowire.AppendTag(sample, 2, protowire.VarintType), uint64(at.UnixMilli()))
	return string(snappy.Encode(nil, field(1, append(field(1, label), field(2, sample)...))))
}

func TestPrometheus(t *testing.T) {
	docsnippet.In(t, "../../../docs/gateway.md", "../../../examples/gateway/prometheus.yaml")
	g := start(t, example(t, "prometheus.yaml")+"tenants: {acme: {rates: {queries: {limit: 2, per: 1h, mode: exact}}}}", startPrometheus(t))
	at := time.Now().Add(-time.Minute)
	write := writeRequest("answer", 42, at)
	g.expect(204, "acme", "POST /api/v1/write", write, "Content-Encoding", "snappy", "Content-Type", "application/x-protobuf")
	equal(t, g.charged("acme", "ingest_bytes"), int64(len(write)))

	const query = "GET /api/v1/query?query=answer"
	contains(t, g.expect(200, "acme", query, ""), `"42"`)
	form := fmt.Sprintf("query=answer&start=%d&end=%d&step=10", at.Unix(), at.Unix()+30)
	contains(t, g.expect(200, "acme", "POST /api/v1/query_range", form, "Content-Type", "application/x-www-form-urlencoded"), `"42"`)
	contains(t, g.expect(429, "acme", query, ""), "rate_limited")
	contains(t, g.expect(200, "other", query, ""), `"42"`)
	contains(t, g.expect(200, "acme", "GET /api/v1/label/__name__/values", ""), "answer")
	g.expect(404, "acme", "GET /api/v1/status/config", "")
}
