package signalk

import (
	"errors"
	"fmt"
	"net/url"
)

// Every error from reaching a server wraps one of these. Its text goes on to
// give the remedy, and never holds a token or a URL's credentials.
var (
	ErrUnreachable      = errors.New("cannot reach the Signal K server")
	ErrNotSignalK       = errors.New("not a Signal K server")
	ErrBadToken         = errors.New("the Signal K server rejects the token")
	ErrAwaitingApproval = errors.New("waiting for approval on the Signal K server")
	ErrCannotRead       = errors.New("not allowed to read from the Signal K server")
	ErrCannotWrite      = errors.New("not allowed to write to the Signal K server")
)

func (c *Client) fault(kind error, format string, args ...any) error {
	return fmt.Errorf("%w at %s: %s", kind, c.Name(), fmt.Sprintf(format, args...))
}

func (c *Client) unreachable(err error) error {
	// The URL of an access request is as good as the token that it yields.
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return c.fault(ErrUnreachable, "%v; check that the server is running, and the URL's host and port", err)
}

func (c *Client) badToken() error {
	return c.fault(ErrBadToken, "it has expired, was revoked or is another server's; give a new one, or none so that edgelinkd asks for access")
}

func (c *Client) readOnly() error {
	return c.fault(ErrCannotWrite, "the token may only read; in the server's admin page, under Security > Devices (or Users), set its permissions to Read/Write")
}

// forbidden says that the server wants a token, and what to do about it.
func (c *Client) forbidden(format string, args ...any) error {
	if c.config.Write {
		return c.fault(ErrCannotWrite, format, args...)
	}
	return c.fault(ErrCannotRead, format, args...)
}
