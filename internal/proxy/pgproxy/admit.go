package pgproxy

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// watchAfter is how long a wait lasts before the client is watched for hanging
// up. Shorter waits are spared the goroutine.
const watchAfter = 100 * time.Millisecond

// admit waits until the client's next message may go to the server. A refusal
// fails the batch, and an error ends the session.
func (s *session) admit(kind byte, size int) (refused *pgError, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.awaitAnswerLocked(kind); err != nil {
		return nil, err
	}
	begins := s.idle() && !startsNothing(kind) && kind != msgTerminate && !onlyPrepares(s.up.ahead())
	switch {
	case begins && s.up.position() < s.refusedAt:
		// It was sent before the client knew of the refusal. If that was of a BEGIN,
		// it would run outside its transaction.
		return s.refused, nil
	case begins:
		if refused = s.beginLocked(); refused != nil {
			s.refused, s.refusedAt = refused, s.up.received
			return refused, nil
		}
	case s.owes():
		s.mu.Unlock()
		err = s.pay(s.ctx)
		s.mu.Lock()
	}
	if err == nil {
		s.send(kind)
		s.tx.bytesIn += int64(size)
	}
	return nil, err
}

// beginLocked gets a transaction its permit, with s.mu released meanwhile.
func (s *session) beginLocked() (refused *pgError) {
	waitCtx := s.waitCtx
	s.held = true
	s.mu.Unlock()
	var permit *fairlease.Permit
	err := s.pay(waitCtx)
	if err == nil {
		err = s.up.flush()
	}
	if err == nil {
		s.watchClient(func() { permit, err = s.acquire(waitCtx) })
	}
	s.mu.Lock()
	s.held = false

	if waitCtx.Err() != nil {
		s.waitCtx, s.cancelWait = context.WithCancel(s.ctx)
		s.mu.Unlock()
		s.finish(transaction{permit: permit, outcome: adaptive.Failed})
		s.mu.Lock()
		return errCanceled
	}
	if e, ok := errors.AsType[*pgError](err); ok {
		return e
	} else if err != nil {
		return refusal(s.tenant.id, err)
	}
	s.tx = transaction{permit: permit}
	return nil
}

func (s *session) acquire(ctx context.Context) (*fairlease.Permit, error) {
	cfg := &s.srv.cfg
	return cfg.Gate.Acquire(ctx, fairlease.Request{
		Tenant: s.tenant.id, Surface: "query", Backend: cfg.Upstream, MaxWait: cfg.MaxWait, WaitForRates: true,
	})
}

func (s *session) owes() bool {
	if !s.tenant.metered.Load() {
		s.paid = s.up.received
	}
	return s.paid < s.up.received
}

// pay charges the tenant's BytesIn meter for what has been read from the client and
// not charged yet. It waits until the rate allows that much.
func (s *session) pay(ctx context.Context) (err error) {
	if !s.owes() {
		return nil
	}
	if err := s.up.flush(); err != nil {
		return err
	}
	units := s.up.received - s.paid
	s.watchClient(func() { err = s.srv.cfg.Gate.Wait(ctx, s.tenant.id, BytesIn, units) })
	if _, dropped := refusedFor(err, fairlease.UnknownMeter); err != nil && !dropped {
		return refusal(s.tenant.id, err)
	}
	s.paid += units
	return nil
}

// watchClient runs wait, and ends the session if the client hangs up meanwhile.
// The stream must be flushed, and wait must not use it.
func (s *session) watchClient(wait func()) {
	if s.watcher == nil {
		s.watcher = time.AfterFunc(watchAfter, s.readAhead)
	} else {
		s.watcher.Reset(watchAfter)
	}
	if wait(); !s.watcher.Stop() {
		_ = s.client.SetReadDeadline(time.Now())
		<-s.watched
		if _ = s.client.SetReadDeadline(time.Time{}); s.ctx.Err() != nil {
			_ = s.client.SetReadDeadline(time.Now()) // the one that ends the session may just have been cleared
		}
	}
}

func (s *session) readAhead() {
	var err error
	for err == nil {
		err = s.up.fill()
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, io.ErrShortBuffer) {
		s.end(err)
	}
	s.watched <- struct{}{}
}
