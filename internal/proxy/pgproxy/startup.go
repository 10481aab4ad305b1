package pgproxy

import (
	"cmp"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// The codes that stand in place of a protocol version.
	cancelCode = 80877102
	tlsCode    = 80877103
	gssCode    = 80877104

	acceptTLS = 'S'
	decline   = 'N'

	// maxStartup is the server's own limit on a startup packet.
	maxStartup = 10_000

	// maxName is where the server cuts off names. With longer ones, one role could
	// pass for any number of tenants.
	maxName = 63

	channelBinding = "SCRAM-SHA-256-PLUS"
)

// errDone ends a connection to which there is nothing more to say.
var errDone = errors.New("connection done")

// readPacket reads no further than the packet's end, so that nothing sent in
// plain text can pass for part of a TLS session.
func readPacket(r io.Reader) (code uint32, body []byte, err error) {
	var head [4]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size < 8 || size > maxStartup {
		return 0, nil, violation("invalid length of startup packet")
	}
	body = make([]byte, size-4)
	if _, err := io.ReadFull(r, body); err != nil {
		return 0, nil, err
	}
	return binary.BigEndian.Uint32(body), body, nil
}

// parseStartup returns a message that names its role and database once each, so
// that the server cannot read it otherwise than the gateway does.
func parseStartup(version uint32, body []byte) (*pgproto3.StartupMessage, error) {
	if version>>16 != pgproto3.ProtocolVersion30>>16 {
		return nil, unsupported("this protocol version")
	}
	// The minor version is for the server to negotiate.
	binary.BigEndian.PutUint32(body, pgproto3.ProtocolVersion30)
	var m pgproto3.StartupMessage
	if m.Decode(body) != nil {
		return nil, violation("invalid startup packet")
	}
	m.ProtocolVersion = version
	p := m.Parameters
	p["database"] = cmp.Or(p["database"], p["user"])
	_, nameless := p[""]
	switch {
	case nameless:
		return nil, violation("invalid startup packet")
	case p["user"] == "" || len(p["user"]) > maxName || len(p["database"]) > maxName:
		return nil, &pgError{invalidAuthorization, "invalid role or database name", "A name has 1 to 63 bytes."}
	case !slices.Contains([]string{"", "0", "false", "off", "no"}, strings.ToLower(p["replication"])):
		return nil, unsupported("replication")
	}
	return &m, nil
}

// greet reads up to the client's startup message, or serves its cancel request.
func (s *session) greet() (*pgproto3.StartupMessage, error) {
	var askedTLS, askedGSS bool
	for {
		code, body, err := readPacket(s.client)
		switch {
		case err != nil:
		case code == cancelCode:
			s.srv.cancel(body[4:])
			err = errDone
		case code == tlsCode && !askedTLS && s.srv.cfg.TLS != nil:
			if _, err = s.client.Write([]byte{acceptTLS}); err == nil {
				s.client, s.secure, askedTLS = tls.Server(s.client, s.srv.cfg.TLS), true, true
			}
		case code == tlsCode && !askedTLS, code == gssCode && !askedGSS:
			askedTLS, askedGSS = askedTLS || code == tlsCode, askedGSS || code == gssCode
			_, err = s.client.Write([]byte{decline})
		case s.srv.cfg.RequireTLS && !s.secure:
			err = errNeedTLS
		default:
			return parseStartup(code, body)
		}
		if err != nil {
			return nil, err
		}
	}
}

// authenticate relays the handshake, up to the server's first ReadyForQuery,
// which it leaves in the stream.
func (s *session) authenticate() error {
	for {
		if kind, _, err := s.down.next(); err != nil || kind == msgReady {
			return err
		}
		msg, err := s.down.take()
		if err != nil {
			return err
		}
		asks := false
		switch msg[0] {
		case msgBackendKey:
			s.key = msg[headerSize:]
		case msgAuthentication:
			if msg, asks, err = challenge(msg, s.secure); err != nil {
				return err
			}
		}
		if _, err := s.client.Write(msg); err != nil || msg[0] == msgError {
			return errDone
		}
		if asks {
			if err := s.relayAnswer(); err != nil {
				return err
			}
		}
	}
}

func (s *session) relayAnswer() error {
	answer, err := s.up.take()
	switch {
	case err != nil:
		return err
	case answer[0] != msgPassword:
		return violation("expected an answer to the authentication request")
	}
	_, err = s.server.Write(answer)
	return err
}

// challenge returns an authentication message as the client should see it, and
// whether the client answers it.
func challenge(msg []byte, secure bool) (_ []byte, asks bool, err error) {
	if len(msg) < headerSize+4 {
		return nil, false, violation("invalid authentication request")
	}
	switch body := msg[headerSize:]; binary.BigEndian.Uint32(body) {
	case pgproto3.AuthTypeOk, pgproto3.AuthTypeSASLFinal:
		return msg, false, nil
	case pgproto3.AuthTypeCleartextPassword, pgproto3.AuthTypeMD5Password, pgproto3.AuthTypeSASLContinue:
		return msg, true, nil
	case pgproto3.AuthTypeSASL:
		// libpq hangs up on an offer of channel binding without TLS.
		var offer pgproto3.AuthenticationSASL
		if err := offer.Decode(body); err != nil {
			return nil, false, err
		}
		offer.AuthMechanisms = slices.DeleteFunc(offer.AuthMechanisms, func(m string) bool { return !secure && m == channelBinding })
		msg, err = offer.Encode(nil)
		return msg, true, err
	default:
		return nil, false, unsupported("this authentication method")
	}
}
