package runtime

import (
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// mailbox replaces Proto.Actor's own, whose bounded forms spin and whose
// dispatcher starts a goroutine for every burst. It only queues: the cell's
// scheduler takes one message at a time.
type mailbox struct {
	invoker actor.MessageInvoker
	notify  func()

	mu           sync.Mutex
	system, user queue
}

func (m *mailbox) PostUserMessage(message any)   { m.post(&m.user, message) }
func (m *mailbox) PostSystemMessage(message any) { m.post(&m.system, message) }
func (m *mailbox) Start()                        {}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.invoker = invoker
}

func (m *mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.length
}

func (m *mailbox) post(q *queue, message Message) {
	m.mu.Lock()
	q.push(message)
	m.mu.Unlock()
	m.notify()
}

func (m *mailbox) take(q *queue) Message {
	m.mu.Lock()
	defer m.mu.Unlock()
	return q.pop()
}

// queue is a ring that doubles when full and lets go of a burst's memory.
type queue struct {
	ring         []Message
	head, length int
}

const smallRing, largeRing = 4, 1024

func (q *queue) push(message Message) {
	if q.length == len(q.ring) {
		grown := make([]Message, max(smallRing, 2*q.length))
		copy(grown[copy(grown, q.ring[q.head:]):], q.ring[:q.head])
		q.ring, q.head = grown, 0
	}
	q.ring[(q.head+q.length)%len(q.ring)] = message
	q.length++
}

func (q *queue) pop() Message {
	if q.length == 0 {
		return nil
	}
	message := q.ring[q.head]
	q.ring[q.head] = nil
	q.head = (q.head + 1) % len(q.ring)
	if q.length--; q.length == 0 && len(q.ring) > largeRing {
		*q = queue{}
	}
	return message
}
