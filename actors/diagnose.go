package actors

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/probe"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/diagnosis"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	lookupPatience = 10 * time.Second
	// refusalPatience waits for the ICMP error that a closed port sends.
	refusalPatience = time.Second
)

func (a *assembler) Diagnose(ctx context.Context, settings config.Config, running bool) []diagnosis.Finding {
	var checks []func() diagnosis.Finding
	add := func(subject string, check func() diagnosis.Finding) {
		checks = append(checks, func() diagnosis.Finding {
			finding := check()
			finding.Subject = subject
			return finding
		})
	}
	add("state folder", func() diagnosis.Finding { return diagnosis.Folder(a.Disk, settings.StateDir) })
	for _, v := range settings.Vessels {
		if config.IsSignalK(v.Input) {
			add(v.Name+": input "+redact(v.Input), func() diagnosis.Finding {
				return a.diagnoseServer(ctx, v.Input, v.Token, filepath.Join(settings.StateDir, "vessels", v.Name), false)
			})
		}
		for _, link := range v.Links {
			add(v.Name+": link to "+redact(link.To), func() diagnosis.Finding { return a.diagnoseLink(ctx, v, link, running) })
		}
	}
	for _, s := range settings.Shores {
		for _, address := range s.Listen {
			add(s.Name+": listening on "+redact(address), func() diagnosis.Finding { return diagnoseListener(address, running) })
		}
		for _, output := range s.Outputs {
			add(s.Name+": output "+redact(output.To), func() diagnosis.Finding {
				return a.diagnoseOutput(ctx, output, filepath.Join(settings.StateDir, "shores", s.Name))
			})
		}
	}
	findings := make([]diagnosis.Finding, len(checks))
	var group sync.WaitGroup
	for i, check := range checks {
		group.Go(func() { findings[i] = check() })
	}
	group.Wait()
	return findings
}

func (a *assembler) diagnoseServer(ctx context.Context, url string, token config.Secret, dir string, write bool) diagnosis.Finding {
	server, _, _, err := newAssembler(a.Environment).server(url, token, dir, "") // Checks run at once, so they share no maps.
	if err != nil {
		return diagnosis.Fail.Say("%v", err)
	}
	server.Write = write
	return diagnosis.SignalK(ctx, server)
}

func (a *assembler) diagnoseOutput(ctx context.Context, output config.Output, dir string) diagnosis.Finding {
	switch _, relays := output.RelaysTo(); {
	case config.IsSignalK(output.To):
		return a.diagnoseServer(ctx, output.To, output.Token, dir, true)
	case relays || output.To == "-":
		return diagnosis.OK.Say("needs nothing outside the daemon")
	case !output.IsFile():
		return diagnosis.Note.Say("not tested; `edgelinkd status` shows what the running daemon finds")
	}
	if info, err := a.Disk.Stat(output.To); err == nil && info.Stream {
		return diagnosis.Note.Say("not tested, since opening a pipe or device would disturb its reader")
	}
	file, err := a.Disk.OpenFile(output.To, os.O_WRONLY, 0)
	if err == nil {
		_ = file.Close() // Nothing was written.
	} else if !errors.Is(err, fs.ErrNotExist) {
		return diagnosis.Fail.Say("cannot write: %v", err)
	}
	return diagnosis.Folder(a.Disk, filepath.Dir(output.To))
}

func diagnoseListener(text string, running bool) diagnosis.Finding {
	if running {
		return diagnosis.OK.Say("the running daemon has it; to test the way in, run doctor on a vessel")
	}
	u, _, err := parseLink(text)
	var socket interface{ Close() error }
	switch {
	case err != nil:
	case u.Host == "":
		return diagnosis.Note.Say("a serial port is not tested, since opening it may reset the radio")
	case u.Scheme == "relink" || u.Scheme == "relinks":
		socket, err = net.Listen("tcp", u.Host)
	default:
		socket, err = net.ListenPacket("udp", u.Host)
	}
	if err != nil {
		return diagnosis.Fail.Say("cannot listen: %v; stop what is using the port, or choose another address", err)
	}
	_ = socket.Close()
	return diagnosis.OK.Say("the port is free")
}

func (a *assembler) diagnoseLink(ctx context.Context, v config.Vessel, link config.Link, running bool) diagnosis.Finding {
	u, carrier, linkErr := parseLink(link.To)
	key, err := v.Key.Load()
	if err = cmp.Or(linkErr, err); err != nil {
		return diagnosis.Fail.Say("%v", err)
	}
	if u.Host == "" {
		// The shore takes a second peer on a serial line for a restart of the first.
		if running {
			return diagnosis.Note.Say("not tested, since the running daemon has the serial port")
		}
	} else if err := lookUp(ctx, u.Hostname()); err != nil {
		return diagnosis.Fail.Say("no DNS: %v; check the name's spelling and this machine's internet connection, or give an IP address", err)
	}
	target := pipe.Target{URL: u}
	target.Binding.Interface = link.Interface
	target.Binding.Source, _ = netip.ParseAddr(link.Source) // It was checked, or is empty.

	result := probe.Ask(ctx, a.Network, carrier, target, key)
	if result.Refused == lean.UnknownKey {
		v.Key.Stretch = !v.Key.Stretch
		if other, err := v.Key.Load(); err == nil && other != key && probe.Ask(ctx, a.Network, carrier, target, other).Lean {
			return diagnosis.Fail.Say("wrong key: the text is the shore's, but only one end stretches it; give --stretch-key (`stretch: true`) at both ends or at neither")
		}
	}
	if result == (probe.Result{}) && !carrier.Reliable && link.Interface+link.Source == "" {
		result.Problem = knock(u.Host)
	}
	return judge(result, v.Protocol, carrier.Reliable)
}

func lookUp(ctx context.Context, host string) error {
	ctx, cancel := context.WithTimeout(ctx, lookupPatience)
	defer cancel()
	_, err := net.DefaultResolver.LookupHost(ctx, host)
	return err
}

// knock returns what the network says of a UDP port. A link's own socket is not connected, so it never hears.
func knock(address string) error {
	conn, err := net.Dial("udp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(refusalPatience))
	if _, err = conn.Write([]byte{0}); err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

func judge(r probe.Result, protocol string, reliable bool) diagnosis.Finding {
	is := func(errnos ...syscall.Errno) (found bool) {
		for _, errno := range errnos {
			found = found || errors.Is(r.Problem, errno)
		}
		return found
	}
	took := r.Took.Round(100 * time.Microsecond)
	switch needsLean := protocol == "lean" || reliable; {
	case r.Lean && (needsLean || protocol == "auto"):
		return diagnosis.OK.Say("an edgelinkd with the same key answered in %v", took)
	case r.Lean:
		return diagnosis.Note.Say("an edgelinkd with the same key answered in %v; the vessel is set to %s, and would do better with auto", took, protocol)
	case r.Refused == lean.UnknownKey:
		return diagnosis.Fail.Say("wrong key: an edgelinkd answered, and does not know this key; copy the shore's key file, or have the vessel enrolled in its fleet")
	case r.Refused != 0 && needsLean:
		return diagnosis.Fail.Say("wrong version: the shore is set not to accept lean; add lean to its --accept (`accept`), or use another protocol over UDP")
	case r.Refused != 0 && r.Echoed:
		return diagnosis.Note.Say("an edgelinkd with the same key answered, but is set not to accept lean; add lean to its --accept (`accept`), or the link can lose data")
	case r.Refused != 0:
		return diagnosis.Fail.Say("wrong version or key: the shore is set not to accept lean, and ignores this key in v2 and v3; compare its --accept (`accept`) and its key")
	case r.Echoed && needsLean:
		return diagnosis.Fail.Say("wrong version: the shore is the Signal K plugin, which has no lean; set the protocol to auto")
	case r.Echoed:
		return diagnosis.OK.Say("plugin shore: the Signal K plugin answered; release 4.0 does so only to the right key, and 2.9 to any")
	case is(syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.ENETDOWN, syscall.ENODEV, syscall.EADDRNOTAVAIL):
		return diagnosis.Fail.Say("no route: %v; check that the link's interface is up, and has an address and a gateway", r.Problem)
	case is(syscall.ECONNREFUSED):
		return diagnosis.Fail.Say("no reply: the machine is there, but nothing listens on that port; start the shore, and compare its --listen (`listen`)")
	case r.Problem != nil:
		return diagnosis.Fail.Say("cannot send: %v", r.Problem)
	case protocol == "v1":
		return diagnosis.Note.Say("no reply, as is normal in v1, so only the shore can tell whether data arrives")
	case needsLean:
		return diagnosis.Fail.Say("no reply: check that the shore is running, and that its firewall and port forwarding pass this port")
	}
	return diagnosis.Fail.Say("no reply: check that the shore is running, and that its firewall and port forwarding pass this UDP port. A plugin is silent too if its key differs, or if it is release 2.0 or on v1")
}
