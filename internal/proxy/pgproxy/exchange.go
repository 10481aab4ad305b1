package pgproxy

import "strings"

// The types of a client's messages.
const (
	msgBind         = 'B'
	msgClose        = 'C'
	msgCopyData     = 'd'
	msgCopyDone     = 'c'
	msgCopyFail     = 'f'
	msgDescribe     = 'D'
	msgExecute      = 'E'
	msgFlush        = 'H'
	msgFunctionCall = 'F'
	msgParse        = 'P'
	msgPassword     = 'p'
	msgQuery        = 'Q'
	msgSync         = 'S'
	msgTerminate    = 'X'

	sessionMessages = "BCdcfDEHFPQSX"
)

// The types of a server's messages.
const (
	msgAuthentication = 'R'
	msgBackendKey     = 'K'
	msgCopyIn         = 'G'
	msgError          = 'E'
	msgReady          = 'Z'

	// The server's answer to each extended message ends with one of lastAnswers. In order:
	// one type each for Parse, Bind and Close, two for Describe, and three for Execute.
	lastAnswers = "123TnCIs"

	// statusIdle in a ReadyForQuery means that no transaction is open.
	statusIdle = 'I'
)

func known(kind byte) bool { return strings.IndexByte(sessionMessages, kind) >= 0 }

func endsAnswer(kind byte) bool { return strings.IndexByte(lastAnswers, kind) >= 0 }

// startsNothing reports whether a message only continues what is under way.
func startsNothing(kind byte) bool {
	return kind == msgCopyData || kind == msgCopyDone || kind == msgCopyFail || kind == msgFlush
}

// onlyPrepares reports whether b begins with a whole batch that runs nothing.
// Such a batch needs no permit: drivers prepare with a blocking call, on a thread
// whose other connections may hold the permits that it would wait for.
func onlyPrepares(b []byte) bool {
	for len(b) >= headerSize {
		kind, size, ok := parseHeader(b)
		if !ok || size > len(b) || kind != msgParse && kind != msgDescribe && kind != msgClose {
			return ok && kind == msgSync
		}
		b = b[size:]
	}
	return false
}

// exchange follows a session's protocol far enough to know where transactions
// end. A batch is the messages that one ReadyForQuery answers. Only the server
// knows whether a batch ended its transaction, so the next one is held until then.
type exchange struct {
	open     bool // a batch has begun
	complete bool // and has been sent in full
	inTx     bool

	extended  int  // the batch's messages of the extended protocol
	synced    bool // it ended with a Sync
	skipping  bool // it has failed, and the server ignores all but a Sync
	copying   bool // the server reads COPY data, and ignores a Sync
	copyEnded bool // the client has ended the data of its latest statement
}

func (x *exchange) mustWait(kind byte) bool { return x.complete && !x.copying && !startsNothing(kind) }

func (x *exchange) idle() bool { return !x.open && !x.inTx }

// send notes a message of the client.
func (x *exchange) send(kind byte) {
	switch kind {
	case msgCopyData, msgFlush, msgTerminate:
	case msgCopyDone, msgCopyFail:
		x.copying, x.copyEnded = false, true
	case msgSync:
		if !x.copying {
			x.open, x.complete, x.synced = true, true, true
		}
	case msgQuery, msgFunctionCall:
		x.open, x.complete, x.copyEnded = true, !x.skipping, false
	default:
		x.open, x.copyEnded = true, false
		x.extended++
	}
}

// copyIn notes that the server has started to read COPY data. It will ignore a
// Sync that is on its way, and the client will send another.
func (x *exchange) copyIn() {
	if x.copying = !x.copyEnded; x.synced {
		x.complete, x.synced = false, false
	}
}

// failed notes an error from the server, after so many answers in this batch. If
// every extended message has had its answer, the error is that of a simple query,
// after which the server skips nothing.
func (x *exchange) failed(answered int) {
	if x.copying = false; answered < x.extended && !x.synced {
		x.skipping, x.complete = true, false
	}
}

// ready notes a ReadyForQuery.
func (x *exchange) ready(status byte) { *x = exchange{inTx: status != statusIdle} }
