package ledger

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// batch is what a spool file holds, as gzipped JSON. That is a stored format, and
// gzip's checksum is what shows a damaged file.
type batch struct {
	Writer  string              `json:"writer"`
	Seq     int64               `json:"seq"`
	Records []accounting.Record `json:"records"`
}

func (b batch) encode(zipper *gzip.Writer) []byte {
	var data bytes.Buffer
	zipper.Reset(&data)
	_ = json.NewEncoder(zipper).Encode(b) // strings, integers and recent times cannot fail
	_ = zipper.Close()
	return data.Bytes()
}

func decode(data []byte) (b batch, err error) {
	reader, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return b, err
	}
	text, err := io.ReadAll(reader)
	if err != nil {
		return b, err
	}
	err = json.Unmarshal(text, &b)
	return b, err
}

// sums is a list of records in which those that are alike become one. It only
// grows at its end.
type sums struct {
	records []accounting.Record
	index   map[likeness]int
}

type likeness struct {
	tenant, meter, period, surface, reason string
	outcome                                accounting.Outcome
	at                                     int64
}

func likenessOf(r accounting.Record, step time.Duration) likeness {
	return likeness{r.Tenant, r.Meter, r.Period, r.Surface, r.Reason, r.Outcome, r.At.Truncate(step).Unix()}
}

func (s *sums) has(r accounting.Record, step time.Duration) bool {
	_, ok := s.index[likenessOf(r, step)]
	return ok
}

// fold adds r to the total of its step of time, and reports whether there was room.
func (s *sums) fold(r accounting.Record, step time.Duration) bool {
	key := likenessOf(r, step)
	if i, ok := s.index[key]; ok {
		sqlstore.Fold(&s.records[i], r)
		if r.At.After(s.records[i].At) { // a record's time is the end of what it holds
			s.records[i].At = r.At
		}
		return true
	}
	if len(s.records) >= maxBatchRecords {
		return false
	}
	if s.index == nil {
		s.index = map[likeness]int{}
	}
	r.Operation, r.Costs = "", nil
	s.index[key], s.records = len(s.records), append(s.records, r)
	return true
}
