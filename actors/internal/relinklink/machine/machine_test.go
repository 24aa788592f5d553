package machine

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

func TestAnUrgentChannelOvertakesWhatIsStillQueued(t *testing.T) {
	p := linkedPair(t, plain)
	for _, text := range []string{"1", "2", "3"} {
		p.send(&p.a, text, "zz")
	}
	p.carry(&p.a, &p.b, 1, 1000)
	require.Equal(t, 2, p.a.link().Unsent("zz"))
	p.send(&p.a, "alarm", "aa")
	p.settle()
	require.Equal(t, []string{"zz:1", "aa:alarm", "zz:2", "zz:3"}, p.b.texts())
}

func TestAMulticastIsOnePacketAndResumesForEachChannel(t *testing.T) {
	p := linkedPair(t, plain)
	p.send(&p.a, "all", "aa", "bb", "bb")
	want := relink.Packet{Kind: relink.Message, Channels: []relink.ChannelID{"aa", "bb", "bb"}, Parts: [][]byte{[]byte("all")}}
	require.Equal(t, encode(want), p.a.conn.Output(p.now, 1))
	p.reconnect()
	p.settle()
	require.Equal(t, []string{"aa:all", "bb:all", "bb:all"}, p.b.texts())
}

func TestOnlyConsumingOpensTheWindow(t *testing.T) {
	p := linkedPair(t, plain)
	p.b.hoarding = true
	for range testConfig.Window {
		p.send(&p.a, "x", "aa")
	}
	p.wait()
	require.Empty(t, p.a.link().outgoing("aa").queue, "received messages need not be kept")
	require.ErrorIs(t, p.a.link().Send(nil, "bb", "aa"), ErrFull)
	require.Nil(t, p.a.link().outgoing("bb"), "a multicast goes to all or none")

	require.NoError(t, p.b.link().Consume(p.now, "aa"))
	p.wait()
	require.ErrorIs(t, p.a.link().Send(nil, "aa", "aa"), ErrFull)
	require.NoError(t, p.a.link().Send(nil, "aa"))
}

func TestAcknowledgementsWaitForCompanyACountOrTheirDeadline(t *testing.T) {
	p := linkedPair(t, plain)
	consumed := func() int { return int(p.a.link().outgoing("aa").consumed) }
	p.send(&p.a, "x", "aa")
	p.settle()
	require.Zero(t, consumed())
	require.Equal(t, p.now.Add(testConfig.AckDelay), p.b.conn.Deadline(true))
	p.wait()
	require.Equal(t, 1, consumed())

	p.send(&p.a, "x", "aa")
	p.send(&p.b, "company", "aa")
	p.settle()
	require.Equal(t, 2, consumed())

	for range testConfig.AckEvery {
		p.send(&p.a, "x", "aa")
	}
	p.settle()
	require.Equal(t, 2+testConfig.AckEvery, consumed())
}

func TestUnnumberedOperationsAndAnswersTargetTheNextMessage(t *testing.T) {
	p := linkedPair(t, transactional)
	for range 3 {
		p.send(&p.a, "x", "aa")
		p.send(&p.b, "x", "bb")
		require.NoError(t, p.b.link().Commit("bb"))
	}
	p.settle()
	events, err := p.b.conn.Receive(p.now, encode(
		on("aa", relink.Commit, 0), on("aa", relink.Rollback, 0), on("aa", relink.Commit, 0),
		on("bb", relink.Committed, 0), on("bb", relink.SequenceUncommitted, 1), on("bb", relink.Uncommitted, 0)))
	require.NoError(t, err)
	require.Equal(t, []Event{
		{Kind: CommitAsked, Channel: "aa"}, {Kind: RolledBack, Channel: "aa", Number: 1}, {Kind: CommitAsked, Channel: "aa", Number: 2},
		{Kind: Committed, Channel: "bb"}, {Kind: Uncommitted, Channel: "bb", Number: 1}, {Kind: Uncommitted, Channel: "bb", Number: 2},
	}, events)
}

func TestClosedWaitsUntilAnEagerSendersMessagesAreConsumed(t *testing.T) {
	p := linkedPair(t, plain)
	_, err := p.b.conn.Receive(p.now, encode(on("aa", relink.Message, 0), on("aa", relink.Close, 0)))
	require.NoError(t, err)
	require.Empty(t, p.b.conn.Output(p.now, 100))
	require.NoError(t, p.b.link().Consume(p.now, "aa"))
	require.Equal(t, encode(on("aa", relink.SequenceConsumed, 0), on("aa", relink.Closed, 0)), p.b.conn.Output(p.now, 100))
}

func TestAPeerThatBreaksTheRulesLosesItsLink(t *testing.T) {
	message := func(id relink.ChannelID) relink.Packet { return on(id, relink.Message, 0) }
	for cause, packets := range map[string][]relink.Packet{
		"message 2 was not sent":           {on("bb", relink.SequenceConsumed, 2)},
		"goes back to message 0":           {on("bb", relink.SequenceConsumed, 1), on("bb", relink.SequenceReceived, 0)},
		"[7a7a]: it is not open":           {on("zz", relink.Consumed, 0)},
		"no close was sent":                {on("bb", relink.Closed, 0)},
		"message 2 was not committed":      {on("bb", relink.SequenceCommitted, 2)},
		"sequence number after a rollback": {on("bb", relink.Committed, 0)},
		"message 1 has not arrived":        {message("aa"), on("aa", relink.SequenceCommit, 1)},
		"it is being closed":               {message("aa"), on("aa", relink.Close, 0), message("aa")},
		"more than 4 channels":             {message("a1"), message("a2"), message("a3"), message("a4"), message("a5")},
		"more than 16 commits":             slices.Repeat([]relink.Packet{message("aa"), on("aa", relink.Commit, 0)}, 17),
		"not resuming":                     {{Kind: relink.Resume}},
	} {
		p := linkedPair(t, transactional)
		p.send(&p.b, "x", "bb")
		require.NoError(t, p.b.link().Rollback("bb"))
		p.send(&p.b, "x", "bb")
		require.NoError(t, p.b.link().Commit("bb"))
		p.settle()
		_, err := p.b.conn.Receive(p.now, encode(packets...))
		require.ErrorContains(t, err, cause)

		old := p.a.link().ID()
		p.reconnect()
		p.settle()
		require.NotEqual(t, old, p.a.link().ID())
	}
}

func TestAResumeThatOmitsAnAcknowledgedChannelIsAnError(t *testing.T) {
	p := linkedPair(t, plain)
	p.send(&p.a, "x", "aa")
	p.wait()
	id := p.a.link().ID()
	p.reconnect()
	_, err := p.a.conn.Receive(p.now, append(id.Append(relink.AppendVersion(nil, 0)), encode(relink.Packet{Kind: relink.Resume})...))
	require.ErrorContains(t, err, "forgot channel")
}

func TestMisuseIsRefused(t *testing.T) {
	l := linkedPair(t, plain).a.link()
	require.ErrorContains(t, l.Send(nil, "a"), "1 bytes where 2")
	require.ErrorContains(t, l.Send(nil, "a1", "a2", "a3", "a4", "a5"), "more than 4 channels")
	require.ErrorIs(t, l.Close("aa"), errNoChannel)
	require.Error(t, l.Consume(start, "aa"))
	require.Error(t, l.Settle("aa", true))
	require.NoError(t, l.Send(nil, "aa"))
	require.ErrorIs(t, l.Commit("aa"), errNoTransactions)
	require.NoError(t, l.Close("aa"))
	require.ErrorIs(t, l.Send(nil, "aa"), errClosing)
	l.Shutdown(start)
	require.ErrorIs(t, l.Send(nil, "bb"), errShuttingDown)
}

func TestSilenceBringsAPingAndThenAnEnd(t *testing.T) {
	for wait, busy := range map[time.Duration]bool{testConfig.IdlePing: false, testConfig.BusyPing: true} {
		p := linkedPair(t, plain)
		c := p.a.conn
		if busy {
			p.send(&p.a, "x", "aa")
			c.Output(p.now, 100)
		}
		at := c.Deadline(true)
		require.Equal(t, p.now.Add(wait), at)
		require.Equal(t, at.Add(testConfig.PongWait), c.Deadline(false), "a clogged stream is given up too")
		require.NoError(t, c.Check(at))
		require.Equal(t, encode(relink.Packet{Kind: relink.Ping}), c.Output(at, 100))
		require.Equal(t, at.Add(testConfig.PongWait), c.Deadline(true))
		require.ErrorContains(t, c.Check(c.Deadline(true)), "no answer to a ping")
	}
}

func TestAPongKeepsTheConnectionButIsNotOwedOnTheNext(t *testing.T) {
	p := linkedPair(t, plain)
	p.now = p.now.Add(testConfig.IdlePing)
	p.settle()
	require.NoError(t, p.a.conn.Check(p.now.Add(testConfig.PongWait)))

	_, err := p.b.conn.Receive(p.now, encode(relink.Packet{Kind: relink.Ping}))
	require.NoError(t, err)
	p.reconnect()
	p.carry(&p.a, &p.b, 100, 100)
	p.carry(&p.b, &p.a, 100, 100)
	p.carry(&p.a, &p.b, 100, 100)
	require.Equal(t, append(p.b.link().ID().Append(nil), encode(relink.Packet{Kind: relink.Resume})...), p.b.conn.Output(p.now, 100))
}

func TestADribbledHandshakeRunsOutOfTime(t *testing.T) {
	p := newPair(t, plain)
	deadline := p.now.Add(testConfig.Handshake)
	_, err := p.b.conn.Receive(deadline.Add(-time.Second), []byte{0})
	require.NoError(t, err)
	require.Equal(t, deadline, p.b.conn.Deadline(true))
	require.ErrorContains(t, p.b.conn.Check(deadline), "handshake took more than")
}

func TestShutdownDrainsButNotForEver(t *testing.T) {
	p := linkedPair(t, plain)
	p.b.hoarding = true
	p.send(&p.a, "x", "aa")
	p.a.link().Shutdown(p.now)
	p.wait()
	require.False(t, p.b.link().peerShutdown)
	p.now = p.now.Add(testConfig.Drain)
	p.settle()
	require.True(t, p.b.link().peerShutdown)

	p.b.link().Shutdown(p.now)
	p.settle()
	p.listener.Expire(p.now)
	require.Nil(t, p.connector.Link())
	require.Empty(t, p.listener.links)
}

func TestANewConnectionTakesTheLinkFromTheOld(t *testing.T) {
	p := linkedPair(t, plain)
	old := p.b.conn
	p.reconnect()
	p.settle()
	_, err := old.Receive(p.now, encode(on("aa", relink.Message, 0)))
	require.ErrorIs(t, err, errReplaced)
	old.Close(p.now)
	require.Same(t, p.b.conn, p.b.link().Conn())
}

func TestLinksAreBoundedAndExpire(t *testing.T) {
	p := newPair(t, plain)
	request, err := relink.Request{Endpoint: p.connector.Endpoint}.Append(relink.AppendVersion(nil, 0))
	require.NoError(t, err)
	join := func() (*Conn, error) {
		c := p.listener.Accept(p.now)
		_, err := c.Receive(p.now, request)
		return c, err
	}
	var conns []*Conn
	for range p.listener.MaxLinks {
		c, err := join()
		require.NoError(t, err)
		require.Greater(t, c.Link().ID().Link, int64(1<<40), "ids are random, not counted")
		conns = append(conns, c)
	}
	_, err = join()
	require.ErrorContains(t, err, "all 3 links are in use")

	conns[2].Close(p.now)
	conns[1].Close(p.now.Add(time.Second))
	_, err = join()
	require.NoError(t, err)
	require.Nil(t, p.listener.Link(conns[2].Link().ID()), "the longest idle made way")

	require.Equal(t, p.now.Add(time.Second+time.Hour), p.listener.Deadline())
	p.listener.Expire(p.listener.Deadline())
	require.Nil(t, p.listener.Link(conns[1].Link().ID()))
	require.NotNil(t, p.listener.Link(conns[0].Link().ID()))
}
