package daemon

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// shutdownPatience is how long a connection may take to finish, and then again to stop.
const shutdownPatience = 10 * time.Second

// member is a connection of a daemon. Either forVessel or forShore is set.
type member struct {
	name string
	// path is its place in the configuration.
	path      string
	forVessel *config.Vessel
	forShore  *config.Shore

	// These are set by build.
	*Connection
	vessel *Vessel
	shore  *Shore
}

func membersOf(settings config.Config) (members []*member) {
	for i, each := range settings.Vessels {
		members = append(members, &member{name: each.Name, path: fmt.Sprintf("vessels[%d]", i), forVessel: &each})
	}
	for i, each := range settings.Shores {
		members = append(members, &member{name: each.Name, path: fmt.Sprintf("shores[%d]", i), forShore: &each})
	}
	return members
}

func (m *member) isVessel() bool { return m.forVessel != nil }
func (m *member) isRelay() bool  { return m.isVessel() && m.forVessel.IsRelay() }

// same compares secrets too, since they are pinned.
func (m *member) same(other *member) bool {
	return reflect.DeepEqual(m.forVessel, other.forVessel) && reflect.DeepEqual(m.forShore, other.forShore)
}

// build makes the members' connections, and reports each that cannot be made. Nothing runs yet.
func build(members []*member, assembler Assembler) error {
	errs := make([]error, len(members))
	for i, m := range members {
		var err error
		if m.isVessel() {
			if m.vessel, err = assembler.Vessel(*m.forVessel); err == nil {
				m.Connection = m.vessel.Connection
			}
		} else if m.shore, err = assembler.Shore(*m.forShore); err == nil {
			m.Connection = m.shore.Connection
		}
		errs[i] = config.At(m.path, err)
	}
	return errors.Join(errs...)
}

// retire shuts a connection down, and returns once its tree has let go of its
// folder and ports. If it is to be replaced, it does not wait for its shore.
func (m *member) retire(system *runtime.System, replaced bool) error {
	if replaced {
		m.Tree.Ref.Tell(m.Tree.Handover)
	} else {
		m.Shutdown()
	}
	select {
	case <-m.Done():
	case <-time.After(shutdownPatience):
		m.Finish(nil)
	}
	stopping, cancel := context.WithTimeout(context.Background(), shutdownPatience)
	defer cancel()
	if system.Remove(stopping, m.Tree.Ref) != nil {
		return fmt.Errorf("the connection %s %w", m.name, errStuck)
	}
	return nil
}

var errStuck = errors.New("does not stop; its disk may be hanging")

// together does something to all the members at once.
func together(members []*member, do func(*member) error) error {
	errs := make([]error, len(members))
	var group sync.WaitGroup
	for i, m := range members {
		group.Go(func() { errs[i] = do(m) })
	}
	group.Wait()
	return errors.Join(errs...)
}

// partition returns the members that pass a test, and the rest.
func partition(members []*member, test func(*member) bool) (passed, rest []*member) {
	for _, m := range members {
		if test(m) {
			passed = append(passed, m)
		} else {
			rest = append(rest, m)
		}
	}
	return passed, rest
}

// among returns a test for having the same settings as one of members.
func among(members []*member) func(*member) bool {
	return func(m *member) bool { return slices.ContainsFunc(members, m.same) }
}
