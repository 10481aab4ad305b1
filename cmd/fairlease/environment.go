package main

import (
	"regexp"
	"strings"

	"github.com/alecthomas/kong"
)

// environment supplies the flags that the command line leaves out. Unlike
// kong's own support, it takes an empty variable as unset, as Compose files and
// Helm charts expect, and never reads one that a flag overrides.
type environment struct {
	getenv   func(string) string
	supplied map[string]bool // by flag, with its dashes
}

func newEnvironment(getenv func(string) string) environment {
	return environment{getenv: getenv, supplied: map[string]bool{}}
}

// variableOf returns FAIRLEASE_MAX_KEYS for --max-keys.
func variableOf(flag string) string {
	return "FAIRLEASE_" + strings.ToUpper(strings.ReplaceAll(strings.TrimPrefix(flag, "--"), "-", "_"))
}

// hasVariable holds for flags and commands tagged "environment". The demo is not,
// so that it never finds a production Redis by accident.
func hasVariable(command *kong.Command, flag *kong.Flag) bool {
	return command != nil && (command.Tag.Has("environment") || flag.Tag.Has("environment"))
}

// resolve is a [kong.ResolverFunc].
func (e environment) resolve(_ *kong.Context, parent *kong.Path, flag *kong.Flag) (any, error) {
	if !hasVariable(parent.Command, flag) {
		return nil, nil
	}
	name := "--" + flag.Name
	value := e.getenv(variableOf(name))
	if value == "" {
		return nil, nil
	}
	e.supplied[name] = true
	return value, nil
}

var flagName = regexp.MustCompile(`--[a-z]+(-[a-z]+)*`)

// attribute names, beside each flag in message, the variable that set it.
func (e environment) attribute(message string) string {
	return flagName.ReplaceAllStringFunc(message, func(flag string) string {
		if e.supplied[flag] {
			return flag + " (from " + variableOf(flag) + ")"
		}
		return flag
	})
}
