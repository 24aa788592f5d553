package web

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/internal/web"
	"github.com/edgelinkd/edgelinkd/internal/web/webtest"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func serve(t *testing.T, address, token string, daemon *webtest.Daemon) (url string, stop func()) {
	server, err := web.Listen(web.Config{Address: address, Token: token, Version: "test", Source: daemon})
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { assert.NoError(t, server.Serve(ctx)) })
	stop = func() { cancel(); serving.Wait() }
	t.Cleanup(stop)
	return server.URL(), stop
}

func TestTheDashboardExplainsAndControlsAVessel(t *testing.T) {
	const token = "sésame, ouvre-toi"
	daemon := webtest.New(1)
	url, stop := serve(t, live.FreeAddress(t), token, daemon)
	p := browse(t, url)

	p.write("[name=token]", "guess\r")
	p.shows(".wrong", "That token is wrong")
	p.fits("login")
	value[string](p, `document.querySelector("[name=token]").value = ""`)
	p.write("[name=token]", token+"\r")
	p.shows("h1", "Data is going ashore over cellular")
	p.shows(".spending", "4 MB of 10 MB")
	p.shows(".spending", "cost 20.00")
	p.shows(".paths li", "navigation.position75%400 ms")
	p.shows(".link.line1 .facts", "Round trip–")
	p.await(`document.querySelectorAll(".chart")[1].querySelector("path.line").getAttribute("d").includes("L")`)
	p.fits("vessel")

	// What is half typed outlasts a refresh.
	p.write(".interval input", "2.")
	daemon.Vessel.Sending.Update(func(s *status.Sending) { s.Backlog = 1234 })
	p.shows(".tile", "1,234")
	p.write(".interval input", "5\r")
	p.shows(".interval strong", "2.5 s")
	p.click(".automatic")
	p.shows(".pill", "adaptive")
	p.click(".link.line1 .force")
	p.shows("h1", "over satellite")
	p.click(".link.line1 .force")
	p.shows("h1", "over cellular")

	setWarning := func(percent string) {
		value[string](p, `document.querySelector("[name=packetLoss] [name=warning]").value = ""`)
		p.write("[name=packetLoss] [name=warning]", percent+"\t")
	}
	setWarning("50")
	p.shows(".toast", "warning must not be above critical")
	setWarning("0.5")
	p.shows(".pill", "1 raised")
	p.counts(".toast", 0)

	daemon.Cellular.Update(func(l *status.Link) { l.State, l.RTTMS, l.Loss, l.Lanes = status.LinkDown, nil, nil, nil })
	daemon.Satellite.Update(func(l *status.Link) { l.Spent, l.Month.Bytes, l.Role = true, l.Month.Budget, "silent" })
	p.shows(".verdict.failing h1", "The shore has stopped answering on cellular")
	p.shows(".remedy", "Check the modem's signal")
	p.shows(".problems", "satellite has spent its budget")
	p.fits("failing")

	stop()
	p.shows(".banner", "edgelinkd cannot be reached")
	p.counts("main.stale", 1)
	p.fits("unreachable")
	serve(t, strings.TrimPrefix(url, "http://"), token, daemon)
	p.counts(".banner, .stale", 0)
	p.click(".logout")
	p.counts(".login", 1)
	p.counts(".verdict", 0)
}

func TestTheDashboardServesAThousandVesselsAndTheirTextStaysText(t *testing.T) {
	const markup = `<img src=x onerror="document.title='run'"><b id=injected>`
	daemon := webtest.New(999)
	daemon.Hear(markup + strings.Repeat("W", 120)).Update(func(r *status.Remote) {
		r.Self, r.Online, r.LastContact = markup, false, time.Now().Add(-3*time.Hour)
		r.Track = []status.Fix{{At: r.LastContact, Latitude: -17, Longitude: 179.9}, {At: r.LastContact, Latitude: -17.1, Longitude: -179.9}}
	})
	daemon.AddActor(runtime.Node{Path: "/shore:office/journal", Restarts: 2, LastPanic: markup})
	url, _ := serve(t, "127.0.0.1:0", "", daemon)
	p := browse(t, url+"/#office")

	p.shows("h1", "Receiving from 999 vessels")
	p.shows(".pager", "1–10 of 1,000")
	p.click(".vessel")
	p.shows(".opened dd", markup)
	p.shows(".vessel", "17°06.00′S 179°54.00′W")
	p.shows(".opened text", "1 NM") // It went the short way round the date line.
	p.shows(".contact", "3 h ago")
	p.fits("shore")
	assert.Less(t, value[int](p, `document.querySelectorAll("*").length`), 1000)
	p.counts("#injected, main img", 0)

	p.click(".next")
	p.shows(".vessel", "boat-0009")
	p.write("[type=search]", "t-077")
	p.shows(".vessel", "boat-0779")
	p.counts(".pager", 0)
	p.click("[value=offline]")
	p.shows(".empty", "No vessel matches")

	p.click(`[href="#_actors"]`)
	p.shows(".pager", "1–50 of 1,006")
	p.fits("actors")
	p.click("[value=restarted]")
	p.counts(".tree li", 2)
	p.shows(".tree li", "journal2 restarts"+markup)
	p.counts("#injected, main img", 0)
}
