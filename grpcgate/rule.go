package grpcgate

import (
	"errors"
	"time"

	"github.com/fairlease/fairlease"
)

// Rule is what a call takes. The zero Rule lets calls pass untouched.
type Rule struct {
	// Costs are charged when the call starts.
	Costs []fairlease.Cost
	// Surface makes the call hold a permit until its handler returns or panics.
	// Evicting the permit cancels the handler's context.
	Surface string
	// MaxWait is [fairlease.Request.MaxWait]. It needs a Surface.
	MaxWait time.Duration

	// Received is charged for each message from the client, that of a unary call
	// included, and Sent for each that the server sends on a stream.
	Received, Sent PerMessage
}

// PerMessage is a charge for each message. Without a Meter there is none.
type PerMessage struct {
	Meter string
	// Units returns what a message costs. The default is 1.
	Units func(message any) int64
	// Wait slows a stream to the rate instead of ending it. A unary call never waits.
	Wait bool
}

func (p PerMessage) cost(message any) fairlease.Cost {
	if p.Units == nil {
		return fairlease.Cost{Meter: p.Meter, Units: 1}
	}
	return fairlease.Cost{Meter: p.Meter, Units: p.Units(message)}
}

func (r Rule) free() bool {
	return len(r.Costs) == 0 && r.Surface == "" && r.Received.Meter == "" && r.Sent.Meter == ""
}

func (r Rule) check() error {
	for _, p := range []PerMessage{r.Received, r.Sent} {
		if p.Meter == "" && (p.Units != nil || p.Wait) {
			return errors.New("a charge per message needs a Meter")
		}
	}
	if r.MaxWait < 0 || r.MaxWait > 0 && r.Surface == "" {
		return errors.New("MaxWait needs a Surface, and must not be negative")
	}
	return nil
}
