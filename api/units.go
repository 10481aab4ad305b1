package api

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/fairlease/fairlease"
)

// maxNumberBytes is more than any encoder writes for a number, and bounds the
// work of reading one exactly.
const maxNumberBytes = 64

// Each completes the sentence "the cost of a meter ...".
var (
	errNotNumber = errors.New("must be a number")
	errTooLong   = fmt.Errorf("must be written in at most %d characters", maxNumberBytes)
	errNegative  = errors.New("must not be negative")
	errFraction  = errors.New("must be a whole number")
	errTooLarge  = fmt.Errorf("must be at most %d", int64(fairlease.MaxUnits))
)

// parseUnits reads a cost: a whole number in any of JSON's spellings, such as
// 1000, 1000.0 or 1e3. It never rounds.
func parseUnits(value jsontext.Value) (int64, error) {
	switch {
	case value.Kind() != '0':
		return 0, errNotNumber
	case len(value) > maxNumberBytes:
		return 0, errTooLong
	}
	if n, err := strconv.ParseInt(string(value), 10, 64); err == nil && 0 <= n && n <= fairlease.MaxUnits {
		return n, nil
	}

	mantissa, _, _ := bytes.Cut(bytes.ToLower(value), []byte("e"))
	approx, _ := strconv.ParseFloat(string(value), 64) // infinite if out of range
	switch {
	case !bytes.ContainsAny(mantissa, "123456789"):
		return 0, nil
	case value[0] == '-':
		return 0, errNegative
	case approx > fairlease.MaxUnits:
		return 0, errTooLarge
	case approx < 1:
		return 0, errFraction
	}
	// The exponent is now known to be small, so exact arithmetic is cheap.
	exact, ok := new(big.Rat).SetString(string(value))
	if !ok || !exact.IsInt() {
		return 0, errFraction
	}
	return exact.Num().Int64(), nil
}
