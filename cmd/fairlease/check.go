package main

import (
	"os"

	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/policy"
)

type checkCommand struct {
	File       string     `arg:"" help:"Policy file, in YAML or JSON."`
	JSON       bool       `name:"json" help:"Print JSON instead of YAML."`
	Shorthands shorthands `group:"Policy" embed:""`
}

func (*checkCommand) Help() string {
	return "The policy flags and their FAIRLEASE_ variables apply as they do to serve."
}

func (c *checkCommand) Run() error {
	file, err := policy.Load(c.File)
	if err != nil {
		return err
	}
	if file, err = c.Shorthands.over(file); err != nil {
		return err
	}
	if c.JSON {
		return policyview.Of(file).WriteJSON(os.Stdout)
	}
	return policyview.Of(file).WriteYAML(os.Stdout)
}
