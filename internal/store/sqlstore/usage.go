package sqlstore

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/saturate"
)

// Quarter is the resolution of totals. Every time zone's hours and days begin
// on a quarter of an hour.
const Quarter = 15 * time.Minute

const (
	// sumColumns are what adds up, and totalKey what totals are kept by.
	sumColumns = `admitted_calls, admitted_units, shed_calls, shed_units, shadow_shed_calls, shadow_shed_units, ` +
		`billable_units, permits, wait, duration`
	totalKey      = `tenant, at, meter, surface, outcome`
	totalColumns  = totalKey + `, ` + sumColumns
	detailColumns = totalColumns + `, period, operation, reason, costs`
)

func columnsOfTotal(r *accounting.Record) []any {
	return []any{
		&r.Tenant, micros{&r.At}, &r.Meter, &r.Surface, (*string)(&r.Outcome),
		&r.AdmittedCalls, &r.AdmittedUnits, &r.ShedCalls, &r.ShedUnits, &r.ShadowShedCalls, &r.ShadowShedUnits,
		&r.BillableUnits, &r.Permits, span{&r.Wait}, span{&r.Duration},
	}
}

func columnsOfDetail(r *accounting.Record) []any {
	return append(columnsOfTotal(r), &r.Period, &r.Operation, &r.Reason, costs{&r.Costs})
}

// Fold adds the sums of r to total. They stop at the largest int64.
func Fold(total *accounting.Record, r accounting.Record) {
	total.Add(r.Counts)
	total.BillableUnits = saturate.Add(total.BillableUnits, r.BillableUnits)
	total.Permits = saturate.Add(total.Permits, r.Permits)
	total.Wait = saturate.Add(total.Wait, r.Wait)
	total.Duration = saturate.Add(total.Duration, r.Duration)
}

// storable returns r as both databases accept it. A record that one refused would
// hold up all those behind it.
func storable(r accounting.Record) accounting.Record {
	for _, text := range []*string{&r.Tenant, &r.Meter, &r.Period, &r.Surface, &r.Operation, &r.Reason, (*string)(&r.Outcome)} {
		*text = strings.ReplaceAll(strings.ToValidUTF8((*text)[:min(len(*text), maxNameBytes)], "\uFFFD"), "\x00", "\uFFFD")
	}
	if r.At = asStored(r.At); r.At.Unix() < 0 {
		r.At = time.Unix(0, 0).UTC()
	}
	return r
}

// span is a duration stored as microseconds.
type span struct{ field *time.Duration }

func (s span) Value() (driver.Value, error) { return s.field.Microseconds(), nil }

func (s span) Scan(src any) error {
	var column sql.NullInt64
	err := column.Scan(src)
	*s.field = time.Duration(min(column.Int64, math.MaxInt64/1000)) * time.Microsecond
	return err
}

// costs is a permit's costs as JSON, or as empty text if it has none.
type costs struct{ field *map[string]int64 }

func (c costs) Value() (driver.Value, error) {
	if len(*c.field) == 0 {
		return "", nil
	}
	return asJSON(c.field).Value()
}

func (c costs) Scan(src any) error {
	var text json.RawMessage
	*c.field = nil
	if err := (verbatim{&text}).Scan(src); err != nil || text == nil {
		return err
	}
	return json.Unmarshal(text, c.field)
}
