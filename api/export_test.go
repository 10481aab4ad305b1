package api

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
)

// onWrite calls a function before each write of the body.
type onWrite struct {
	http.ResponseWriter
	before func()
}

func (w onWrite) Write(data []byte) (int, error) {
	w.before()
	return w.ResponseWriter.Write(data)
}

func TestAnExportThatFailsHalfwayIsCutOff(t *testing.T) {
	const records = 5001 // one more than the store reads at once
	f := newFixture(t, fairlease.Config{})
	record := accounting.Record{Tenant: "acme", At: time.Now(), Surface: "query", Outcome: accounting.Fast, Permits: 1}
	for seq, some := range slices.Collect(slices.Chunk(slices.Repeat([]accounting.Record{record}, records), 500)) {
		must(t, f.Store.InsertUsage(t.Context(), "writer", int64(seq+1), some))
	}
	export := func(whileWriting func()) (lines int, err error) {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Header.Set("Authorization", "Bearer "+adminSecret)
			New(f.Backend).ServeHTTP(onWrite{w, whileWriting}, r)
		}))
		defer server.Close()
		resp, err := server.Client().Get(server.URL + "/provider/v1/usage/export")
		must(t, err)
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		return bytes.Count(body, []byte("\n")), err
	}
	if lines, err := export(func() {}); lines != records || err != nil {
		t.Errorf("a sound export: %d lines, %v", lines, err)
	}
	if lines, err := export(func() { _ = f.Store.Close() }); lines == 0 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("without the database: %d lines, %v", lines, err)
	}
	f.provide(http.MethodGet, "usage/export", "").wantProblem(503, "store_unavailable", "")
}
