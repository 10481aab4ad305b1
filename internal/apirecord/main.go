// Command apirecord adds the module's new exported names to api.txt. It never
// drops a line, and writes nothing if one no longer holds. Run it from the module's
// root. This package's test fails unless the record and the code agree.
//
// docs/compatibility.md says what is promised.
package main

import (
	"fmt"
	"os"
)

// recordFile is relative to the module's root.
const recordFile = "internal/apirecord/api.txt"

func main() {
	api, err := describeModule(".")
	if err == nil {
		err = update(recordFile, api)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apirecord:", err)
		os.Exit(1)
	}
}
