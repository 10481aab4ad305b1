package grpcgate

import (
	"context"

	"google.golang.org/grpc"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
)

// stream charges each message before it is passed on.
type stream struct {
	grpc.ServerStream
	gate *fairlease.Gate
	call *admission.Context
	rule Rule
}

func (s *stream) Context() context.Context { return s.call }

func (s *stream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return s.charge(s.rule.Received, m)
}

func (s *stream) SendMsg(m any) error {
	if err := s.charge(s.rule.Sent, m); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

func (s *stream) charge(per PerMessage, message any) error {
	if s.call.Err() != nil {
		return explain(s.call, Status(s.call.Err()).Err())
	}
	if per.Meter == "" {
		return nil
	}
	cost := per.cost(message)
	if per.Wait {
		return Status(s.gate.Wait(s.call, s.call.Tenant, cost.Meter, cost.Units)).Err()
	}
	return Status(s.gate.AdmitContext(s.call, s.call.Tenant, cost).Err()).Err()
}
