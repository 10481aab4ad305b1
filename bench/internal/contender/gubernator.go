package contender

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/gubernator-io/gubernator/v2"
	"github.com/sirupsen/logrus"
	"google.golang.org/grpc"

	"github.com/fairlease/fairlease/bench/internal/rig"
)

// global embeds Gubernator as a library, so that a decision is a function call
// and only peers speak gRPC. Nothing is discovered, and no exporter is set up.
func global(syncWait time.Duration) func(Setup) (Cluster, error) {
	return func(s Setup) (Cluster, error) {
		var peers []*peer
		c := Cluster{Healthy: nothingHidden, Close: func() { stopPeers(peers) }}
		var infos []gubernator.PeerInfo
		for range s.Nodes {
			p, err := startPeer(s, syncWait)
			if err != nil {
				c.Close()
				return Cluster{}, err
			}
			peers, infos = append(peers, p), append(infos, gubernator.PeerInfo{GRPCAddress: p.addr})
			c.Nodes = append(c.Nodes, p.decide)
		}
		for i, p := range peers {
			view := slices.Clone(infos)
			view[i].IsOwner = true
			p.instance.SetPeers(view)
		}
		return c, nil
	}
}

type peer struct {
	addr     string
	limit    Limit
	server   *grpc.Server
	instance *gubernator.V1Instance
}

func startPeer(s Setup, syncWait time.Duration) (*peer, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &peer{limit: s.Limit, server: grpc.NewServer()}
	if p.addr, err = s.route(listener.Addr().String()); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	quiet := logrus.New()
	quiet.SetOutput(io.Discard)
	p.instance, err = gubernator.NewV1Instance(gubernator.Config{
		InstanceID: p.addr, AdvertiseAddr: p.addr, GRPCServers: []*grpc.Server{p.server}, Logger: quiet,
		Behaviors: gubernator.BehaviorConfig{GlobalSyncWait: syncWait, GlobalTimeout: s.Redis.Timeout},
	})
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	go func() { _ = p.server.Serve(listener) }() // until Stop
	return p, nil
}

// stopPeers lets the last syncs finish first, and does not wait long: an instance
// that is closed with two ticks of its sync timer unread never returns.
func stopPeers(peers []*peer) {
	const lastSyncs, patience = 300 * time.Millisecond, time.Second
	time.Sleep(lastSyncs)
	for _, p := range peers {
		p.server.Stop()
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		for _, p := range peers {
			p.instance.Close()
		}
	}()
	select {
	case <-closed:
	case <-time.After(patience):
	}
}

// decide uses the leaky bucket, which refills steadily as the other contenders
// do. What Gubernator calls a token bucket is a fixed window.
func (p *peer) decide(key string, units int) (bool, error) {
	// The instance keeps and changes a request, so each call needs a new one.
	reply, err := p.instance.GetRateLimits(context.Background(), &gubernator.GetRateLimitsReq{
		Requests: []*gubernator.RateLimitReq{{
			Name: rig.Meter, UniqueKey: key, Hits: int64(units),
			Limit: int64(p.limit.Units), Burst: int64(p.limit.Units), Duration: p.limit.Per.Milliseconds(),
			Algorithm: gubernator.Algorithm_LEAKY_BUCKET, Behavior: gubernator.Behavior_GLOBAL,
		}},
	})
	if err != nil {
		return false, err
	}
	answer := reply.Responses[0]
	if answer.Error != "" {
		return false, errors.New(answer.Error)
	}
	return answer.Status == gubernator.Status_UNDER_LIMIT, nil
}
