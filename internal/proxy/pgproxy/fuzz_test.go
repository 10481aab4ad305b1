package pgproxy

import (
	"bytes"
	"testing"
	"testing/iotest"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The server must read the same role and database as the gateway did.
func FuzzStartup(f *testing.F) {
	f.Add(must((&pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion30, Parameters: map[string]string{"user": "acme"}}).Encode(nil)))
	f.Add([]byte("\x00\x00\x00\x17\x00\x03\x00\x02user\x00a\x00user\x00b\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _, _ = challenge(data, false)
		code, body, err := readPacket(bytes.NewReader(data))
		if err != nil {
			return
		}
		m, err := parseStartup(code, body)
		if err != nil {
			return
		}
		seen := map[string]string{}
		for fields := bytes.Split(must(m.Encode(nil))[8:], []byte{0}); len(fields[0]) > 0; fields = fields[2:] {
			seen[string(fields[0])] = string(fields[1])
		}
		if user := m.Parameters["user"]; user == "" || len(user) > maxName || seen["user"] != user || seen["database"] != m.Parameters["database"] {
			t.Errorf("read %q, sent %q", m.Parameters, seen)
		}
	})
}

// However the input is cut up, exactly the messages that are passed come out.
func FuzzStream(f *testing.F) {
	f.Add([]byte("P\x00\x00\x00\x08\x00\x00\x00\x00S\x00\x00\x00\x04Q\x00\x00\x00\x06x\x00"), uint8(2), true)
	f.Fuzz(func(t *testing.T, data []byte, dropped uint8, slowly bool) {
		var got, want []byte
		s := newStream(bytes.NewReader(data), func(b []byte, _ bool) error { got = append(got, b...); return nil })
		if s.buf = s.buf[:16]; slowly {
			s.src = iotest.OneByteReader(s.src)
		}
		for i := 0; ; i++ {
			_, size, err := s.next()
			if err != nil {
				break
			}
			onlyPrepares(data)
			n := min(size, len(data))
			if dropped>>(i%8)&1 == 1 {
				_ = s.drop(size)
			} else {
				_, want = s.pass(size, nil), append(want, data[:n]...)
			}
			data = data[n:]
		}
		if _ = s.flush(); !bytes.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
