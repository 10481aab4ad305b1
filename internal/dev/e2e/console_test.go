package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// markupID must stay text in a page, in a path, in a query and in a fragment.
const markupID = `<img src=x onerror=alert(1)>"&#/../%2F?é`

func TestConsoleByKeyboard(t *testing.T) {
	b := newBrowser(t)
	node := Serve(t, adminFlag, "--capacity-sample-interval=2s")
	b.do(chromedp.Navigate("http://" + node.Addr))
	b.await("h1", "Sign in")
	b.tabTo("#token", "wrong"+kb.Enter)
	b.await("[role=alert]", "unknown, revoked or expired")
	b.tabTo("#token", adminToken+kb.Enter)
	b.await("main", "No recent requests", "No permits", "throttles nobody", "1 of 1")
	if light := b.inScheme("light", "empty"); light == b.inScheme("dark", "empty") {
		t.Errorf("the page is %s in both schemes", light)
	}

	wantStatus(t, node.Admit(markupID, meter, 1234), 200)
	b.await(panel("Noisy now"), markupID)
	b.tabTo("main a", kb.Enter)
	b.await("h1", markupID)
	b.await(panel("Usage history"), "1,234")
	b.tabTo("#setting", "rates."+meter+".limit"+kb.Tab+"7k"+kb.Enter)
	b.await(panel("Effective policy"), "7000\tstored override", "built in")
	b.tabTo("#value", "x"+kb.Enter)
	b.await("#outcome", "rates."+meter+".limit") // the node's complaint
	if limit := node.Fairness(markupID).Policy.Rates[meter].Limit; limit != 7000 {
		t.Errorf("limit = %v", limit)
	}
	b.tabTo("#reason", "<b>unpaid</b>"+kb.Enter)
	b.tabTo("dialog .danger", kb.Enter)
	b.await("#state", "suspended")
	b.await(panel("Audit trail"), "override.put", "tenant.lifecycle")
	wantStatus(t, node.Admit(markupID, meter, 1), 403)
	if count := b.eval(`document.querySelectorAll("main img, pre b").length`); count != "0" {
		t.Errorf("users' text became %s elements", count)
	}
	b.inScheme("dark", "tenant")

	b.tabTo("#sign-out", kb.Enter)
	b.tabTo("#token", node.mintReader(t, "acme")+kb.Enter)
	b.await("h1", "acme")
	b.await("main", "No usage in this time", "Changes need a token")
	if page := b.await("body", "acme"); strings.Contains(page, "Overview") || strings.Contains(page, "onerror") {
		t.Errorf("a tenant sees:\n%s", page)
	}
	b.eval(`location.hash = "tenant=other"`)
	b.await("[role=alert]", "no read scope")
	b.eval(`location.hash = "tenant=acme"`)
	b.await("main", "built in")
	node.Signal(syscall.SIGKILL)
	b.await("[role=alert]", "does not answer", "These figures are from")
}

func TestConsoleWithTenThousandTenants(t *testing.T) {
	b := newBrowser(t)
	node := Serve(t, adminFlag, "--capacity-sample-interval=1s")
	for batch := range 10 {
		requests := make([]string, 1000)
		for i := range requests {
			requests[i] = fmt.Sprintf(`{"tenant": "t%d%03d", "costs": {%q: 1}}`, batch, i, meter)
		}
		wantStatus(t, node.Do(Request{Method: http.MethodPost, Path: "/v1/admit/batch", Body: "[" + strings.Join(requests, ",") + "]"}), 200)
	}
	b.do(chromedp.Navigate("http://" + node.Addr + "/console/#token=" + adminToken))
	b.await(".tiles", "10,000")
	if address := b.eval("location.href"); strings.Contains(address, secret) {
		t.Errorf("the token is still in %s", address)
	}
	b.tabTo(`a[href="#tenants"]`, kb.Enter)
	b.await("h1", "Tenants")
	b.await("tbody", "t0000", "t0049")
	b.tabTo(".actions button:last-child", kb.Enter)
	b.await("tbody", "t0050")
	b.inScheme("light", "tenants")
	b.do(chromedp.Focus(chromedp.CSS("#search")), chromedp.KeyEvent("t999"))
	if rows := b.await("tbody", "t9990", "t9999"); strings.Count(rows, "active") != 10 {
		t.Errorf("found:\n%s", rows)
	}
	b.do(chromedp.KeyEvent("x"))
	b.await("main", "No known tenant")
}

func TestConsoleOfTheDemoCutsRedis(t *testing.T) {
	b := newBrowser(t)
	demo := Command{Args: []string{"demo", "--keep-running"}}.Start(t)
	link := regexp.MustCompile(`(http://\S+#token=\w+)\n`)
	testenv.Eventually(t, Patience, "the console's URL", func() bool { return link.MatchString(demo.Stdout()) })
	b.do(chromedp.Navigate(link.FindStringSubmatch(demo.Stdout())[1]))
	b.await("main", "3 of 3", "granted", "limit 100")
	b.await(".tiles", "noisy")
	b.tabTo("#cut-redis", " ")
	b.await("[role=alert]", "cannot reach Redis")
	b.inScheme("dark", "cut")
	b.tabTo("#cut-redis", " ")
	b.await(".tiles", "3 of 3")
	b.eval(`location.hash = "tenant=noisy"`)
	b.await(panel("Leases by node"), "api_calls")
	b.inScheme("light", "noisy")
	demo.Signal(syscall.SIGINT)
	if status := demo.Wait(); status != 0 || !strings.Contains(demo.Stdout(), "== Summary") {
		t.Errorf("status %d after:\n%s", status, demo.Stdout())
	}
}
