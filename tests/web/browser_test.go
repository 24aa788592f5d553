package web

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

var screenshots = flag.String("screenshots", "", "save pictures of the dashboard in this `folder`")

// page is a headless browser with one tab.
type page struct {
	*testing.T
	ctx context.Context
}

func browse(t *testing.T, url string) *page {
	// chromedp adds --no-sandbox only for root, for whom Chromium does not start without it.
	browser, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.Flag("disable-gpu", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, closeTab := chromedp.NewContext(browser)
	p := &page{T: t, ctx: ctx}

	// Exceptions and breaches of the content policy fail the test. Refused requests are part of some stories.
	var listening sync.WaitGroup
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			assert.Contains(t, message.Text, "Failed to load resource")
		}
	})
	t.Cleanup(func() { closeTab(); stop(); listening.Wait() })
	p.look(1280, 900, "light")
	p.do(chromedp.Navigate(url))
	return p
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, live.Patience)
	defer cancel()
	require.NoError(p, chromedp.Do(ctx, steps...))
}

func (p *page) look(width, height int64, scheme string) {
	p.do(chromedp.EmulateViewport(width, height))
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	require.NoError(p, err)
}

func (p *page) click(selector string) { p.Helper(); p.do(chromedp.Click(chromedp.CSS(selector))) }

func (p *page) write(selector, text string) {
	p.Helper()
	p.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

func value[T any](p *page, script string) T {
	p.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script))
	require.NoError(p, err)
	return result
}

// await waits until a script's value is true.
func (p *page) await(script string, args ...any) {
	p.Helper()
	script = fmt.Sprintf(script, args...)
	for deadline := time.Now().Add(live.Patience); !value[bool](p, "!!("+script+")"); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			require.FailNow(p, "never true: "+script, value[string](p, "document.body.innerText"))
		}
	}
}

func (p *page) shows(selector, text string) {
	p.Helper()
	p.await("[...document.querySelectorAll(%q)].some(node => node.textContent.includes(%q))", selector, text)
}

func (p *page) counts(selector string, n int) {
	p.Helper()
	p.await("document.querySelectorAll(%q).length === %d", selector, n)
}

// fits checks the page on a phone in the dark and on a desk in the light.
func (p *page) fits(name string) {
	p.Helper()
	for _, screen := range []struct {
		width  int64
		scheme string
	}{{360, "dark"}, {1280, "light"}} {
		p.look(screen.width, 800, screen.scheme)
		assert.LessOrEqual(p, value[int64](p, "document.documentElement.scrollWidth"), screen.width, "%s scrolls sideways", name)
		assert.NotRegexp(p, `NaN|undefined|null|Infinity|\[object`, value[string](p, "document.body.innerHTML"))
		assert.Equal(p, screen.scheme == "dark", value[bool](p, `getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 50`))
		if *screenshots != "" {
			picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
			require.NoError(p, err)
			require.NoError(p, os.WriteFile(filepath.Join(*screenshots, name+"-"+screen.scheme+".png"), picture, 0o644))
		}
	}
}
