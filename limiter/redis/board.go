package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

var boardScript = goredis.NewScript(lua.Source("board"))

func (c *client) Mark(ctx context.Context, marks []wire.Mark, known *wire.Board) (wire.Board, error) {
	var board wire.Board
	if known != nil {
		board = *known
	}
	args := []any{known != nil, board.Version}
	for _, m := range marks {
		args = append(args, int(m.Cell), m.For.Milliseconds())
	}
	key := func(name string) string { return c.key(wire.ClusterWide, "board", name) }
	fields, err := c.run(ctx, wire.ClusterWide, call{boardScript, []string{key("bits"), key("marks"), key("version")}, args}).StringSlice()
	switch {
	case err != nil:
		return wire.Board{}, err
	case len(fields) == 0:
		return wire.Board{}, errors.New("the board's reply is empty")
	case len(fields) > 1:
		return wire.Board{Version: fields[0], Bits: fields[1]}, nil
	default:
		return board, nil
	}
}
