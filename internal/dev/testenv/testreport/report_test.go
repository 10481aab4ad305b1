package main

import (
	"strings"
	"testing"
)

func TestReport(t *testing.T) {
	const events = `not JSON
{"Action":"build-output","ImportPath":"broken","Output":"b.go:1:1: undefined: x\n"}
{"Action":"output","Package":"good","Test":"TestQuiet","Output":"=== RUN   TestQuiet\n"}
{"Action":"output","Package":"good","Test":"TestQuiet","Output":"    g_test.go:1: chatter\n"}
{"Action":"output","Package":"bad","Test":"TestWrong","Output":"    b_test.go:1: got 1, want 2\n"}
{"Action":"pass","Package":"good","Test":"TestQuiet"}
{"Action":"output","Package":"good","Test":"TestLua/redis-server","Output":"    g_test.go:2: needs redis-server\n"}
{"Action":"skip","Package":"good","Test":"TestLua/redis-server"}
{"Action":"output","Package":"good","Test":"TestLong","Output":"    g_test.go:3: too slow\n"}
{"Action":"skip","Package":"good","Test":"TestLong"}
{"Action":"output","Package":"good","Output":"PASS\n"}
{"Action":"output","Package":"good","Output":"ok  \tgood\t0.1s\n"}
{"Action":"pass","Package":"good"}
{"Action":"output","Package":"bad","Test":"TestWrong","Output":"--- FAIL: TestWrong (0.00s)\n"}
{"Action":"fail","Package":"bad","Test":"TestWrong"}
{"Action":"output","Package":"bad","Test":"TestStuck","Output":"panic: test timed out\n"}
{"Action":"output","Package":"bad","Output":"FAIL\tbad\t0.2s\n"}
{"Action":"fail","Package":"bad"}
`
	const want = `not JSON
b.go:1:1: undefined: x
ok  	good	0.1s
    b_test.go:1: got 1, want 2
--- FAIL: TestWrong (0.00s)
panic: test timed out
FAIL	bad	0.2s

Skipped for want of redis-server (1):
  good TestLua/redis-server
`
	var got strings.Builder
	if err := writeReport(&got, strings.NewReader(events)); err != nil {
		t.Fatal(err)
	}
	if got.String() != want {
		t.Errorf("got:\n%s\nwant:\n%s", &got, want)
	}
}
