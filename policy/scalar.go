package policy

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/fairlease/fairlease/internal/yamldoc"
)

// maxNumberBytes has room for every float64, and keeps exact arithmetic cheap.
const maxNumberBytes = 64

var (
	errNotNumber = errors.New("is not a number")

	numberPattern = regexp.MustCompile(`^([+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?) ?([A-Za-z]*)$`)
	leadingZero   = regexp.MustCompile(`^[+-]?0[\d_]`)
	innerComma    = regexp.MustCompile(`\d,\d`)
	daysPattern   = regexp.MustCompile(`^(\d+)d$`)
)

// cutNumber splits text into an exact, non-negative decimal number and the
// letters that follow it.
func cutNumber(text string) (n *big.Rat, suffix string, err error) {
	if len(text) > maxNumberBytes {
		return nil, "", fmt.Errorf("%.20q... %w", text, errNotNumber)
	}
	parts := numberPattern.FindStringSubmatch(text)
	switch {
	case innerComma.MatchString(text):
		return nil, "", fmt.Errorf("%q is ambiguous; write thousands as 1000 or 1_000, and fractions as 1.5", text)
	case parts == nil:
		return nil, "", fmt.Errorf("%q %w", text, errNotNumber)
	case leadingZero.MatchString(text):
		return nil, "", fmt.Errorf("%q is ambiguous, since a leading zero can mean octal; remove it", text)
	}
	n, ok := new(big.Rat).SetString(strings.ReplaceAll(parts[1], "_", ""))
	switch {
	case !ok:
		return nil, "", fmt.Errorf("%q %w", text, errNotNumber)
	case n.Sign() < 0:
		return nil, "", errNegative
	}
	return n, parts[2], nil
}

func parseFloat(text string, check func(float64) error) (float64, error) {
	text = strings.TrimSpace(text)
	n, suffix, err := cutNumber(text)
	if err != nil {
		return 0, err
	}
	if suffix != "" {
		return 0, fmt.Errorf("%q must be a plain number, without a suffix", text)
	}
	f, _ := n.Float64()
	return f, check(f)
}

func parsePer(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if parts := daysPattern.FindStringSubmatch(text); parts != nil {
		days, err := strconv.ParseInt(parts[1], 10, 64)
		if err != nil || days > int64(maxPer/day) {
			return 0, errPerRange
		}
		return time.Duration(days) * day, nil
	}
	per, err := time.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a duration such as 100ms, 1s, 5m, 1h or 1d", text)
	}
	return per, checkPer(per)
}

// formatPer uses the largest unit that divides per: "1m" rather than "1m0s".
// An unset period is empty.
func formatPer(per time.Duration) string {
	switch {
	case per == 0:
		return ""
	case per%day == 0:
		return fmt.Sprintf("%dd", per/day)
	case per%time.Hour == 0:
		return fmt.Sprintf("%dh", per/time.Hour)
	case per%time.Minute == 0:
		return fmt.Sprintf("%dm", per/time.Minute)
	}
	return per.String()
}

// parseOptionalFlag is for a flag that inherits when it is not written.
func parseOptionalFlag(text string) (*bool, error) {
	flag, err := yamldoc.ParseFlag(text)
	return &flag, err
}

func parseMode(text string) (Mode, error) { return Mode(text), checkMode(Mode(text)) }

func parsePeriod(text string) (Period, error) { return Period(text), checkPeriod(Period(text)) }

func parseOptionalName(text string) (string, error) { return text, checkOptionalName(text) }

func parseTimeZone(text string) (string, error) { return text, checkTimeZone(text) }

func parseText(text string) (string, error) { return text, checkText(text) }
