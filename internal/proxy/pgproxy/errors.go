package pgproxy

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/fairlease/fairlease"
)

// The SQLSTATEs that the gateway sends or looks for.
const (
	connectionFailure     = "08006"
	protocolViolation     = "08P01"
	featureNotSupported   = "0A000"
	invalidAuthorization  = "28000"
	insufficientResources = "53000"
	tooManyConnections    = "53300"
	limitExceeded         = "53400"
	queryCanceled         = "57014"
	adminShutdown         = "57P01"
	cannotConnectNow      = "57P03"
)

// pgError is an error to be sent to a client.
type pgError struct{ code, message, hint string }

func (e *pgError) Error() string { return e.message }

func (e *pgError) encode(severity string) []byte {
	// Encoding fails only for a message of a gigabyte.
	b, _ := (&pgproto3.ErrorResponse{
		Severity: severity, SeverityUnlocalized: severity, Code: e.code, Message: "fairlease: " + e.message, Hint: e.hint,
	}).Encode(nil)
	return b
}

var (
	errCanceled = &pgError{queryCanceled, "canceling statement due to user request", "The statement was waiting for its turn, and did not run."}
	errShutdown = &pgError{adminShutdown, "the gateway is shutting down", "Connect again."}
	errEvicted  = &pgError{adminShutdown, "terminating connection because the tenant's limit was lowered or its access ended", "Use fewer connections, or ask the operator."}
	errFull     = &pgError{tooManyConnections, "the gateway has too many connections", "Try again later."}
	errUpstream = &pgError{connectionFailure, "cannot reach the database server", "The gateway's log has the cause."}
	errNeedTLS  = &pgError{invalidAuthorization, "the gateway requires TLS", "Connect with sslmode=require or stricter."}
)

func violation(what string) *pgError {
	return &pgError{protocolViolation, what, "The gateway speaks version 3 of the Postgres protocol."}
}

func unsupported(what string) *pgError {
	return &pgError{featureNotSupported, what + " is not supported", "Connect to the server directly for this."}
}

// refusal words an error of the gate.
func refusal(tenant string, err error) *pgError {
	r, ok := errors.AsType[*fairlease.Refusal](err)
	if !ok {
		r = &fairlease.Refusal{Reason: fairlease.StoreUnavailable}
	}
	e := &pgError{limitExceeded, fmt.Sprintf("tenant %q refused: %s", tenant, r.Reason), "Ask the operator for a higher limit."}
	if r.Dimension != "" {
		e.message += " (" + r.Dimension + ")"
	}
	switch r.Reason {
	case fairlease.CapacityExceeded:
		e.code, e.hint = insufficientResources, "Try again, with fewer transactions at once."
	case fairlease.RateLimited:
		e.hint = "Slow down, or ask the operator for a higher limit."
	case fairlease.StoreUnavailable:
		e.code, e.hint = cannotConnectNow, "The gateway cannot check limits at present. Try again shortly."
	case fairlease.TenantInactive, fairlease.InvalidTenant, fairlease.ResourceNotAllowed:
		e.code, e.hint = invalidAuthorization, "Ask the operator about this tenant's access."
	}
	if r.Fallback != (fairlease.Fallback{}) {
		e.hint = fmt.Sprintf("Redis is unreachable, so this gateway enforces a limit of %v. Try again shortly.", r.Fallback)
	}
	return e
}

func refusedFor(err error, reason fairlease.Reason) (*fairlease.Refusal, bool) {
	r, ok := errors.AsType[*fairlease.Refusal](err)
	return r, ok && r.Reason == reason
}
