package machine

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

func TestACutAtAnyByteLosesAndRepeatsNothing(t *testing.T) {
	voyage := func(cutAt, secondCutAfter int) int {
		p := newPair(t, transactional)
		p.cutAt = cutAt
		p.a.react = func(e Event) {
			if e.Kind == Reattached && secondCutAfter > 0 {
				p.cutAt, secondCutAfter = p.carried+secondCutAfter, 0
			}
		}
		p.b.react = func(e Event) {
			if e.Kind == CommitAsked {
				require.NoError(t, p.b.link().Settle(e.Channel, e.Number == 0))
			}
		}
		p.settle()
		p.send(&p.a, "one", "aa")
		require.NoError(t, p.a.link().Commit("aa"))
		p.send(&p.a, "two", "aa", "bb", "bb")
		require.NoError(t, p.a.link().Rollback("aa"))
		p.send(&p.a, "three", "aa")
		require.NoError(t, p.a.link().Commit("aa"))
		require.NoError(t, p.a.link().Close("aa"))
		p.send(&p.b, "reply", "cc")
		p.wait()
		p.send(&p.a, "again", "aa")
		p.a.link().Shutdown(p.now)
		p.wait()

		story := func(s *side, id relink.ChannelID) (story []string) {
			for _, e := range s.events {
				if e.Channel == id {
					story = append(story, fmt.Sprintf("%d %d %s", e.Kind, e.Number, e.Parts))
				}
			}
			return story
		}
		step := func(kind EventKind, number int, text string) string {
			return fmt.Sprintf("%d %d [%s]", kind, number, text)
		}
		require.ElementsMatch(t, []string{
			step(Message, 0, "one"), step(Message, 1, "two"), step(Message, 2, "three"),
			step(CommitAsked, 0, ""), step(RolledBack, 1, ""), step(CommitAsked, 2, ""), step(PeerClosed, 0, ""),
			step(Message, 0, "again"), step(RolledBack, 0, ""), step(PeerClosed, 0, ""),
		}, story(&p.b, "aa"), "cut at %d", cutAt)
		require.Equal(t, []string{step(Message, 0, "two"), step(Message, 1, "two"), step(RolledBack, 1, ""), step(PeerClosed, 0, "")},
			story(&p.b, "bb"), "cut at %d", cutAt)
		require.Equal(t, []string{step(Committed, 0, ""), step(Uncommitted, 2, ""), step(Closed, 0, ""), step(Closed, 0, "")},
			story(&p.a, "aa"), "cut at %d", cutAt)
		require.Equal(t, []string{"cc:reply"}, p.a.texts(), "cut at %d", cutAt)
		require.True(t, p.b.link().peerShutdown, "cut at %d", cutAt)
		return p.carried
	}
	for cutAt := range voyage(0, 0) {
		voyage(cutAt, 0)
		voyage(cutAt, 1+cutAt%97)
	}
}

// ledger is what one channel's sender did and what became of it, by message serial number.
type ledger struct {
	sent, arrived int
	origin        int64 // the serial number of the channel's message 0, at the sender
	open, closing bool
	meant         []string // for each decided message: the fate that it should meet
	met           []string // and the fate that it met
	learned       int      // messages covered by the answers that the sender has heard

	unconsumed int
	asked      []int // the ends of commits awaiting an answer
	lastNumber uint32
}

func extend(fates []string, end int, fate string) []string {
	return append(fates, slices.Repeat([]string{fate}, end-len(fates))...)
}

// trader is an application that does things at random on one direction of a pair.
type trader struct {
	*pair
	rng      *rand.Rand
	from, to *side
	ids      []relink.ChannelID
	ledgers  map[relink.ChannelID]*ledger
	verdicts map[relink.ChannelID]map[int]bool // by a commit's end
}

func (tr *trader) sender() *Link {
	if tr.from == &tr.a {
		return tr.connector.Link()
	}
	return tr.listener.Link(tr.connector.Link().ID())
}

func (tr *trader) receiver() *Link {
	other := *tr
	other.from = tr.to
	return other.sender()
}

func (tr *trader) act() {
	id := tr.ids[tr.rng.IntN(len(tr.ids))]
	book, l := tr.ledgers[id], tr.sender()
	switch choice := tr.rng.IntN(20); {
	case choice < 8 && !book.closing:
		err := l.Send([][]byte{[]byte(strconv.Itoa(book.sent)), make([]byte, tr.rng.IntN(20))}, id)
		if !errors.Is(err, ErrFull) {
			require.NoError(tr.t, err)
			book.sent, book.open = book.sent+1, true
		}
	case choice < 11 && book.open && !book.closing && l.own.Transactions:
		commit := tr.rng.IntN(3) > 0
		if err := l.decide(id, commit); !errors.Is(err, ErrFull) {
			require.NoError(tr.t, err)
			book.meant = extend(book.meant, book.sent, strconv.FormatBool(commit))
		}
	case choice == 11 && book.open && id != "" && tr.rng.IntN(4) == 0:
		require.NoError(tr.t, l.Close(id))
		book.closing, book.meant = true, extend(book.meant, book.sent, "false")
	default:
		tr.serve(id)
	}
}

func (tr *trader) serve(id relink.ChannelID) {
	book := tr.ledgers[id]
	if book.unconsumed > 0 {
		require.NoError(tr.t, tr.receiver().Consume(tr.now, id))
		book.unconsumed--
	}
	if len(book.asked) > 0 {
		ok := tr.rng.IntN(3) > 0
		require.NoError(tr.t, tr.receiver().Settle(id, ok))
		tr.verdicts[id][book.asked[0]], book.asked = ok, book.asked[1:]
	}
}

// observe takes the events of either side; each kind concerns only a sender or only a receiver.
func (tr *trader) observe(s *side, e Event) {
	book := tr.ledgers[e.Channel]
	end := func() int { return book.arrived - int(book.lastNumber-e.Number) }
	switch {
	case s == tr.to && e.Kind == Message:
		require.Equal(tr.t, strconv.Itoa(book.arrived), string(e.Parts[0]))
		require.Equal(tr.t, uint32(int64(book.arrived)-book.origin), e.Number)
		book.arrived, book.unconsumed, book.lastNumber = book.arrived+1, book.unconsumed+1, e.Number
	case s == tr.to && e.Kind == CommitAsked:
		book.met, book.asked = extend(book.met, end(), "true"), append(book.asked, end())
	case s == tr.to && e.Kind == RolledBack:
		book.met = extend(book.met, end(), "false")
	case s == tr.from && (e.Kind == Committed || e.Kind == Uncommitted):
		require.Greater(tr.t, end(), book.learned)
		for ; book.learned < end(); book.learned++ {
			if ok, found := tr.verdicts[e.Channel][book.learned+1]; found {
				require.Equal(tr.t, ok, e.Kind == Committed)
				delete(tr.verdicts[e.Channel], book.learned+1)
			}
		}
	case s == tr.from && e.Kind == Closed:
		require.Equal(tr.t, book.sent, book.arrived)
		book.open, book.closing, book.origin = false, false, int64(book.sent)
	}
}

// age opens a channel at both ends as if count messages had already gone by.
func (tr *trader) age(id relink.ChannelID, count int64) {
	from, to := tr.sender(), tr.receiver()
	from.out = append(from.out, &outgoing{id: id, sent: count, released: count, consumed: count, decided: count, commitsSent: count, settled: count})
	to.in = append(to.in, &incoming{id: id, received: count, receivedTold: count, consumed: count, consumedTold: count, decided: count})
	tr.ledgers[id].origin, tr.ledgers[id].open = -count, true
}

func TestRandomTrafficSurvivesCutsAndCounterWrap(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			direction := relink.Direction{IDSize: []uint8{0, 1, 2, 5, 8}[seed%5], Transactions: seed%2 == 0}
			p := linkedPair(t, direction)
			traders := []*trader{{from: &p.a, to: &p.b}, {from: &p.b, to: &p.a}}
			for _, tr := range traders {
				tr.pair, tr.rng, tr.to.hoarding = p, rng, true
				tr.ledgers, tr.verdicts = map[relink.ChannelID]*ledger{}, map[relink.ChannelID]map[int]bool{}
				for _, letters := range []string{"aaaaaaaa", "bbbbbbbb", "cccccccc"} {
					id := relink.ChannelID(letters[:direction.IDSize])
					tr.ids, tr.ledgers[id], tr.verdicts[id] = append(tr.ids, id), &ledger{}, map[int]bool{}
				}
				tr.age(tr.ids[0], 1<<32-1-rng.Int64N(8))
				tr.to.react = func(e Event) {
					traders[0].observe(tr.to, e)
					traders[1].observe(tr.to, e)
				}
			}

			for range 3000 {
				switch tr, choice := traders[rng.IntN(2)], rng.IntN(100); {
				case choice == 0:
					p.reconnect()
				case choice < 3:
					p.now = p.now.Add(testConfig.AckDelay)
				case choice < 45:
					p.carry(tr.from, tr.to, rng.IntN(100), rng.IntN(150))
				default:
					tr.act()
				}
			}
			for range 3 * testConfig.Window {
				p.wait()
				for _, tr := range traders {
					for _, id := range tr.ids {
						tr.serve(id)
					}
				}
			}

			for _, tr := range traders {
				for id, book := range tr.ledgers {
					require.Greater(t, book.sent, 8)
					require.Equal(t, book.sent, book.arrived)
					require.False(t, book.closing)
					require.Empty(t, tr.verdicts[id], "answers that never reached the sender")
					if direction.Transactions {
						require.Equal(t, book.meant, book.met)
					}
				}
			}
		})
	}
}

func TestRestartsLoseOnlyWhatTheOldLinkHeldAndSaySo(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 1))
		p := linkedPair(t, plain)
		// The application starts again from the first undelivered message whenever a link opens.
		const total = 200
		next, arrived := 0, 0
		p.a.react = func(e Event) {
			if e.Kind == Opened {
				next = arrived
			}
		}
		p.b.react = func(e Event) {
			if e.Kind == Message {
				require.Equal(t, strconv.Itoa(arrived), string(e.Parts[0]), "seed %d", seed)
				arrived++
			}
		}
		for range 5000 {
			switch rng.IntN(100) {
			case 0:
				p.restartListener()
				p.reconnect()
			case 1:
				p.connector.link = nil
				p.b.conn.Close(p.now)
				p.reconnect()
			case 2:
				p.b.conn.Close(p.now)
				p.reconnect()
			}
			if l := p.connector.Link(); l != nil && next < total && l.Send([][]byte{[]byte(strconv.Itoa(next))}, "aa") == nil {
				next++
			}
			p.carry(&p.a, &p.b, 64, rng.IntN(40))
			p.carry(&p.b, &p.a, 64, rng.IntN(40))
		}
		require.Equal(t, total, arrived, "seed %d", seed)
	}
}

// FuzzConn feeds arbitrary bytes, split at a cut, to a link that has traffic in every state.
func FuzzConn(f *testing.F) {
	f.Add(encode(on("aa", relink.SequenceConsumed, 1), on("aa", relink.Committed, 0)), encode(on("aa", relink.Received, 0), relink.Packet{Kind: relink.Resume}))
	f.Add(encode(on("cc", relink.Message, 0), on("cc", relink.Commit, 0), on("cc", relink.Close, 0)), encode(on("bb", relink.Closed, 0)))
	f.Fuzz(func(t *testing.T, before, after []byte) {
		p := linkedPair(t, transactional)
		l := p.b.link()
		p.send(&p.b, "one", "aa", "bb")
		require.NoError(t, l.Commit("aa"))
		require.NoError(t, l.Close("bb"))
		p.send(&p.b, "two", "aa")
		require.NoError(t, l.Rollback("aa"))
		for _, data := range [][]byte{before, after} {
			p.b.conn.Output(p.now, 1<<20)
			events, err := p.b.conn.Receive(p.now, data)
			for _, e := range events {
				if e.Kind == Message {
					require.NoError(t, l.Consume(p.now, e.Channel))
				}
			}
			require.Zero(t, len(p.b.conn.Output(p.now, 1<<20))%8)
			require.LessOrEqual(t, len(l.in), testConfig.Channels)
			for _, o := range l.out {
				require.True(t, slices.IsSorted([]int64{o.consumed, o.released, o.sent, o.queued()}))
			}
			if err != nil {
				return
			}
			p.b.conn = newConn(p.now, testConfig)
			p.b.conn.attach(p.now, l, true)
		}
	})
}
