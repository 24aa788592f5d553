package runtime

import "time"

// goroutines is the production scheduler: each cell keeps one for life.
type goroutines struct{}

func (goroutines) now() time.Time         { return time.Now() }
func (goroutines) observe(*cell, Message) {}

func (goroutines) notify(c *cell) {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (goroutines) start(c *cell) {
	go func() {
		timer := time.NewTimer(0)
		defer timer.Stop()
		for !c.gone.Load() {
			switch {
			case c.turn():
			case c.deadline.IsZero():
				<-c.wake
			default:
				timer.Reset(time.Until(c.deadline))
				select {
				case <-c.wake:
				case <-timer.C:
				}
			}
		}
	}()
}
