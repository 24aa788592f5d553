package signalk

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/edgelinkd/edgelinkd/messages"
)

// rights is what a server lets a token, or a client without one, do.
type rights int

const (
	noRights rights = iota
	readOnly
	// perhapsWrite is the most that can be learned of a server that hides its login status.
	perhapsWrite
	readWrite
)

func (c *Client) rights(ctx context.Context, r route) (rights, error) {
	answer, err := c.call(ctx, r.at("/skServer/loginStatus"), r.token, nil)
	if err != nil {
		return noRights, err
	}
	var login struct {
		Status, UserLevel                      string
		AuthenticationRequired, ReadOnlyAccess bool
	}
	switch known := answer.status == http.StatusOK && answer.decode(&login) && login.Status != ""; {
	case !known:
		answer, err := c.call(ctx, r.at("/signalk/v1/api/self"), r.token, nil)
		if err != nil || answer.status == http.StatusUnauthorized {
			return noRights, err
		}
		return perhapsWrite, nil
	case !login.AuthenticationRequired, login.UserLevel == "readwrite", login.UserLevel == "admin":
		return readWrite, nil
	case login.Status == "loggedIn", r.token == "" && login.ReadOnlyAccess:
		return readOnly, nil
	}
	return noRights, nil
}

// writeRights is rights, settled by experiment if the server does not say and it matters.
func (c *Client) writeRights(ctx context.Context, r route) (rights, error) {
	level, err := c.rights(ctx, r)
	if err != nil || level != perhapsWrite || !c.config.Write {
		return level, err
	}
	return c.probe(ctx, r)
}

// probe writes one value among the link's own figures, and sees whether it comes back.
func (c *Client) probe(ctx context.Context, r route) (rights, error) {
	const path = "networking.edgeLink.writeCheck"
	conn, err := c.dial(ctx, r, perhapsWrite)
	if errors.Is(err, ErrBadToken) || errors.Is(err, ErrCannotWrite) {
		return noRights, nil
	} else if err != nil {
		return noRights, err
	}
	nonce, level := rand.Text(), readOnly
	err = conn.exchange(func(frame []byte) {
		if bytes.Contains(frame, []byte(nonce)) {
			level = readWrite
		}
	},
		fmt.Appendf(nil, `{"context":"vessels.self","subscribe":[{"path":%q}]}`, path),
		fmt.Appendf(nil, `{"updates":[{"$source":%q,"values":[{"path":%q,"value":%q}]}]}`, messages.ReportSource, path, nonce))
	return level, err
}

func (c *Client) suffices(level rights) bool {
	return level > readOnly || level == readOnly && !c.config.Write
}

// authorise chooses the token: the given one, the kept one, none, or a new one.
func (c *Client) authorise(ctx context.Context, log *slog.Logger, r route, enrol bool) (route, rights, error) {
	if c.token != "" {
		return c.try(ctx, r, c.token)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.load(log); err != nil {
		return r, noRights, err
	}
	// A rejected token is kept until there is a new one, in case the server was only misconfigured.
	if kept := c.enrolment.Token; kept != "" {
		if r, level, err := c.try(ctx, r, kept); !errors.Is(err, ErrBadToken) {
			return r, level, err
		}
	}
	if level, err := c.writeRights(ctx, r); err != nil || c.suffices(level) {
		return r, level, err
	}
	switch {
	case enrol:
		if err := c.enrol(ctx, log, r); err != nil {
			return r, noRights, err
		}
		return c.try(ctx, r, c.enrolment.Token)
	case c.enrolment.Request != "":
		return r, noRights, c.awaitingApproval()
	case c.enrolment.Token != "":
		return r, noRights, c.fault(ErrBadToken, "the one that it granted has expired or was revoked; start edgelinkd, which asks for a new one")
	}
	return r, noRights, c.forbidden("it wants a token; give one, or start edgelinkd and approve its access request")
}

func (c *Client) try(ctx context.Context, r route, token string) (route, rights, error) {
	r.token = token
	level, err := c.writeRights(ctx, r)
	if err == nil {
		err = c.judge(r, level)
	}
	return r, level, err
}

// judge explains rights that are not enough.
func (c *Client) judge(r route, level rights) error {
	switch {
	case c.suffices(level):
		return nil
	case r.token == "":
		return c.forbidden("it wants a token")
	case level == noRights:
		return c.badToken()
	}
	return c.readOnly()
}
