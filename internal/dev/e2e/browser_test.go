package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// browser is a tab of a headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// newBrowser fails the test if a page throws, or breaks its security policy.
func newBrowser(t *testing.T) *browser {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("FAIRLEASE_TEST_REQUIRE_SERVERS") != "1" {
		t.Skip("needs chromium")
	}
	check(t, err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.WSURLReadTimeout(Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, closeBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			if !strings.Contains(m.Text, "Failed to load resource") { // tests provoke refusals
				t.Errorf("the page logged: %s", m.Text)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); closeBrowser(); <-done })
	b := &browser{t, ctx}
	b.do(chromedp.EmulateViewport(1360, 900))
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

// eval returns the value of a JavaScript expression, as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	check(b.t, err)
	return text
}

// await waits until the element that a selector names shows all these texts.
func (b *browser) await(selector string, texts ...string) (shown string) {
	b.t.Helper()
	defer func() {
		if b.t.Failed() {
			b.t.Logf("%s shows:\n%s", selector, shown)
		}
	}()
	for _, text := range texts {
		testenv.Eventually(b.t, Patience, fmt.Sprintf("%q", text), func() bool {
			shown = b.eval(fmt.Sprintf("document.querySelector(%q)?.innerText", selector))
			return strings.Contains(shown, text)
		})
	}
	return shown
}

// tabTo presses Tab until the focus is on an element that a selector matches, and then types.
func (b *browser) tabTo(selector, keys string) {
	b.t.Helper()
	for presses := 0; b.eval(fmt.Sprintf("document.activeElement.matches(%q)", selector)) != "true"; presses++ {
		if presses == 200 {
			b.t.Fatalf("the keyboard does not reach %s", selector)
		}
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.do(chromedp.KeyEvent(keys))
}

// inScheme switches to "light" or "dark", and returns the page's background. If
// FAIRLEASE_TEST_SCREENSHOTS names a directory, it leaves a picture there.
func (b *browser) inScheme(scheme, name string) string {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
	if dir := os.Getenv("FAIRLEASE_TEST_SCREENSHOTS"); dir != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		check(b.t, err)
		check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), picture, 0o600))
	}
	return b.eval("getComputedStyle(document.body).backgroundColor")
}

func panel(title string) string { return fmt.Sprintf("section[aria-label=%q]", title) }
