package api

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// These are the store's limits on a page.
	defaultPageItems = 100
	maxPageItems     = 1000
)

func pageOf(r *http.Request) (sqlstore.Page, *httpwire.Problem) {
	query := r.URL.Query()
	page := sqlstore.Page{After: query.Get("after"), Limit: defaultPageItems}
	if page.After != "" && policy.CheckTenantID(page.After) != nil {
		return page, invalid(`after must be the "next" of an earlier page`)
	}
	if query.Has("limit") {
		var err error
		if page.Limit, err = strconv.Atoi(query.Get("limit")); err != nil || page.Limit < 1 || page.Limit > maxPageItems {
			return page, invalid("limit must be from 1 to %d", maxPageItems)
		}
	}
	return page, nil
}

// cutPage makes one page of ids from several lists. ends holds the last id of
// each list that has more, beyond which the page would have gaps.
func cutPage(ids []string, page sqlstore.Page, ends ...string) (kept []string, next string) {
	for _, end := range ends {
		if end != "" && (next == "" || end < next) {
			next = end
		}
	}
	ids = slices.DeleteFunc(ids, func(id string) bool { return id <= page.After || next != "" && id > next })
	slices.Sort(ids)
	if ids = slices.Compact(ids); len(ids) > page.Limit {
		return ids[:page.Limit], ids[page.Limit-1]
	}
	return ids, next
}

// timeRange reads from and to, each a time or a date in zone. One that is absent is zero.
func timeRange(query url.Values, zone *time.Location) (from, to time.Time, problem *httpwire.Problem) {
	read := func(name string) (at time.Time) {
		text := query.Get(name)
		if text == "" || at.UnmarshalText([]byte(text)) == nil {
			return at
		}
		at, err := time.ParseInLocation(time.DateOnly, text, zone)
		if err != nil {
			problem = cmp.Or(problem, invalid("%s must be a date or a time, such as 2027-01-31 or 2027-01-31T09:00:00Z", name))
		}
		return at
	}
	from, to = read("from"), read("to")
	return from, to, problem
}
