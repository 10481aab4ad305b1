package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// Amount is a whole number of a meter's units, or [Unlimited].
type Amount int64

const (
	// Unlimited lifts a bound. It compares greater than every other Amount.
	Unlimited Amount = math.MaxInt64
	// MaxAmount is the largest finite Amount. Sums of a few of them stay below
	// 2^53, and so stay exact in Lua and in JSON.
	MaxAmount Amount = 1e15
)

const unlimitedWord = "unlimited"

// String returns the amount's digits, or "unlimited".
func (a Amount) String() string {
	if a == Unlimited {
		return unlimitedWord
	}
	return strconv.FormatInt(int64(a), 10)
}

// UnmarshalText reads "unlimited", or a whole number up to [MaxAmount] such as
// 1000, 1_000, 1e6, 10k, 5MB or 1.5MiB.
func (a *Amount) UnmarshalText(text []byte) error {
	parsed, err := parseAmount(string(text))
	if err == nil {
		*a = parsed
	}
	return err
}

// MarshalJSON writes a number, or the string "unlimited".
func (a Amount) MarshalJSON() ([]byte, error) {
	if a == Unlimited {
		return json.Marshal(unlimitedWord)
	}
	return json.Marshal(int64(a))
}

// UnmarshalJSON reads a number, or a string as [Amount.UnmarshalText] does.
func (a *Amount) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	text := string(data)
	if bytes.HasPrefix(data, []byte(`"`)) {
		if err := json.Unmarshal(data, &text); err != nil {
			return err
		}
	}
	return a.UnmarshalText([]byte(text))
}

// MarshalYAML yields a number, or the string "unlimited".
func (a Amount) MarshalYAML() (any, error) {
	if a == Unlimited {
		return unlimitedWord, nil
	}
	return int64(a), nil
}

// multipliers is case-sensitive, so that minutes (5m) and bits (5Mb) are not
// taken for millions and bytes.
var multipliers = map[string]int64{
	"": 1, "B": 1,
	"k": 1e3, "K": 1e3, "kB": 1e3, "KB": 1e3, "Ki": 1 << 10, "KiB": 1 << 10,
	"M": 1e6, "MB": 1e6, "Mi": 1 << 20, "MiB": 1 << 20,
	"G": 1e9, "GB": 1e9, "Gi": 1 << 30, "GiB": 1 << 30,
	"T": 1e12, "TB": 1e12, "Ti": 1 << 40, "TiB": 1 << 40,
}

// dottedThousands is a thousand in much of the world, and one in the rest.
var dottedThousands = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)

func parseAmount(text string) (Amount, error) {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, unlimitedWord) {
		return Unlimited, nil
	}
	if dottedThousands.MatchString(text) {
		return 0, fmt.Errorf("%q is ambiguous; write thousands as 1000 or 1_000", text)
	}
	n, suffix, err := cutNumber(text)
	if errors.Is(err, errNotNumber) {
		return 0, fmt.Errorf("%w; write an amount such as 100, 10k, 2MiB or unlimited", err)
	} else if err != nil {
		return 0, err
	}
	multiplier, known := multipliers[suffix]
	switch {
	case suffix == "m":
		return 0, fmt.Errorf(`%q is ambiguous; write M for millions, and give a period as "per"`, text)
	case !known:
		return 0, fmt.Errorf("%q has an unknown suffix; use k, M, G, T, kB, MB, GB, TB, KiB, MiB, GiB or TiB", text)
	}
	n.Mul(n, big.NewRat(multiplier, 1))
	switch {
	case n.Cmp(big.NewRat(int64(MaxAmount), 1)) > 0:
		return 0, errTooLarge
	case !n.IsInt():
		return 0, fmt.Errorf(`%q is not a whole number; for a slow rate use "per", as in {limit: 1, per: 2s}`, text)
	}
	return Amount(n.Num().Int64()), nil
}
