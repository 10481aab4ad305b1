package main

import (
	"fmt"
	"reflect"

	"github.com/alecthomas/kong"
)

// settings returns the command's flags for a support bundle. Free text may hold a
// secret in any place, so of such a flag it says only that it was set.
func settings(flags []*kong.Flag) map[string]string {
	shown := map[string]string{}
	for _, flag := range flags {
		value := reflect.Indirect(flag.Target)
		if flag.Name == "help" || !value.IsValid() {
			continue
		}
		text := fmt.Sprint(value.Interface())
		scalar := value.CanInt() || value.CanUint() || value.CanFloat() || value.Kind() == reflect.Bool
		switch {
		case scalar || flag.Enum != "" || text == flag.Default:
			shown[flag.Name] = text
		case !value.IsZero():
			shown[flag.Name] = "(set)"
		}
	}
	return shown
}
