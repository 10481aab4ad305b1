package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// pollEvery lets a revocation reach every node well within a second.
	pollEvery = 250 * time.Millisecond

	// maxAccepted is as many tokens as the database holds. Rejected ones have a
	// cache of their own, so that a flood of them displaces no good one.
	maxAccepted = 100_000
	maxRejected = 10_000

	// These bound what unseen tokens cost the database. maxLookups leaves half of
	// the store's connections to the pollers and to operators.
	lookupsPerSecond = 200
	maxLookups       = 4
	lookupTimeout    = 2 * time.Second
)

// Store is the part of [sqlstore.Store] that holds tokens.
type Store interface {
	TokenChanges(ctx context.Context, after sqlstore.TokenCursor) (sqlstore.TokenChanges, error)
	TokenByHash(ctx context.Context, hash digest) (sqlstore.Token, error)
}

// snapshot is the unrevoked tokens at one cursor. It has no hashes, so a
// secret is looked up once to learn its id.
type snapshot struct {
	cursor     sqlstore.TokenCursor
	generation int64                     // counts this node's snapshots
	tokens     map[string]sqlstore.Token // by id
	guarded    map[string]bool           // the tenants that they name
}

// lookup is a token as it was read while a snapshot was current.
type lookup struct {
	token sqlstore.Token
	under int64 // the snapshot's generation
}

type storedTokens struct {
	store       Store
	logger      *slog.Logger
	known       atomic.Pointer[snapshot] // nil until the database has answered
	refreshLock await.Semaphore          // held to refresh, so that snapshots apply in order

	memory      Memory
	recalled    recollection // stands in while known is nil
	kept        *snapshot    // the last in memory; guarded by refreshLock, as is keepFailing
	keepFailing bool

	accepted *lru.Cache[digest, lookup]
	rejected *lru.Cache[digest, int64] // the generation under which it was
	flights  singleflight.Group
	pace     *rate.Limiter
	running  await.Semaphore
}

func newStoredTokens(store Store, memory Memory, logger *slog.Logger) *storedTokens {
	s := &storedTokens{
		store: store, logger: logger, refreshLock: make(await.Semaphore, 1),
		memory: memory, recalled: memory.recall(logger),
		pace: rate.NewLimiter(lookupsPerSecond, lookupsPerSecond), running: make(await.Semaphore, maxLookups),
	}
	s.accepted, _ = lru.New[digest, lookup](maxAccepted) // fails only for a size below 1
	s.rejected, _ = lru.New[digest, int64](maxRejected)
	return s
}

func (s *storedTokens) follow(ctx context.Context) {
	for failing := false; ; {
		err := s.refresh(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			s.logger.Warn("cannot read the stored tokens; those known stay in force", "error", err)
		}
		failing = err != nil
		if !await.Sleep(ctx, pollEvery) {
			return
		}
	}
}

func (s *storedTokens) refresh(ctx context.Context) error {
	if err := s.refreshLock.Acquire(ctx); err != nil {
		return err
	}
	defer s.refreshLock.Release()
	defer s.remember()
	known := s.known.Load()
	next := *cmp.Or(known, &snapshot{})
	page, err := s.store.TokenChanges(ctx, next.cursor)
	if err != nil || known != nil && page.Next == known.cursor {
		return err
	}
	next.tokens = maps.Clone(next.tokens) // requests are reading the old one
	for next.apply(page); page.More; next.apply(page) {
		if page, err = s.store.TokenChanges(ctx, next.cursor); err != nil {
			return err
		}
	}
	next.generation, next.guarded = next.generation+1, map[string]bool{}
	for _, t := range next.tokens {
		for _, g := range t.Grants {
			next.guarded[g.Tenant] = true
		}
	}
	s.known.Store(&next)
	return nil
}

func (s *snapshot) apply(page sqlstore.TokenChanges) {
	if s.cursor = page.Next; page.Restart || s.tokens == nil {
		s.tokens = map[string]sqlstore.Token{}
	}
	for _, t := range page.Tokens {
		if t.RevokedAt.IsZero() {
			s.tokens[t.ID] = t
		} else {
			delete(s.tokens, t.ID)
		}
	}
}

func (s *storedTokens) authenticate(ctx context.Context, hash digest) (Caller, *httpwire.Problem) {
	known := s.known.Load()
	if known == nil {
		return Caller{}, cannotCheck("this node has not reached its database yet")
	}
	if seen, ok := s.accepted.Get(hash); ok {
		if seen.under == known.generation {
			return holder(seen.token)
		}
		if current, ok := known.tokens[seen.token.ID]; ok {
			return holder(current)
		}
	}
	if under, ok := s.rejected.Get(hash); ok && under == known.generation {
		return Caller{}, badToken()
	}

	found, err, _ := s.flights.Do(fmt.Sprint(known.generation, hash), func() (any, error) {
		return s.lookUp(context.WithoutCancel(ctx), hash, known.generation) // others share the answer
	})
	switch {
	case errors.Is(err, sqlstore.ErrNotFound):
		return Caller{}, badToken()
	case errors.Is(err, errBusy):
		return Caller{}, cannotCheck(err.Error())
	case err != nil:
		return Caller{}, cannotCheck("the database is unreachable")
	default:
		return holder(found.(sqlstore.Token))
	}
}

var errBusy = errors.New("too many unknown tokens are being tried")

func (s *storedTokens) lookUp(ctx context.Context, hash digest, generation int64) (sqlstore.Token, error) {
	if !s.pace.Allow() {
		return sqlstore.Token{}, errBusy
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if err := s.running.Acquire(ctx); err != nil {
		return sqlstore.Token{}, err
	}
	defer s.running.Release()
	token, err := s.store.TokenByHash(ctx, hash)
	if err == nil {
		s.accepted.Add(hash, lookup{token, generation})
	} else if errors.Is(err, sqlstore.ErrNotFound) {
		s.accepted.Remove(hash)
		s.rejected.Add(hash, generation)
	}
	return token, err
}

func holder(t sqlstore.Token) (Caller, *httpwire.Problem) {
	if !t.Usable(time.Now()) {
		return Caller{}, badToken()
	}
	return Caller{Subject: "token:" + t.Name + " (" + t.ID + ")", Grants: t.Grants}, nil
}
