package signalk

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"path/filepath"
	"time"

	"github.com/google/uuid"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

const (
	enrolmentVersion = 1
	// afterDenial is the wait before asking again. Each request sounds an alert on the server.
	afterDenial = 10 * time.Minute
)

// enrolment is this client as a device of the server.
type enrolment struct {
	Version  int    `json:"version"`
	ClientID string `json:"clientId"`
	Token    string `json:"token,omitempty"`
	// Request is where to poll. It is kept because the server gives it only once.
	Request string `json:"request,omitempty"`
}

// enrolmentPath is by server, so that a token is never shown to another.
func (c *Client) enrolmentPath() string {
	use := "read"
	if c.config.Write {
		use = "write"
	}
	sum := sha256.Sum256([]byte(c.Name()))
	return filepath.Join(c.config.StateDir, fmt.Sprintf("signalk-%x-%s.token", sum[:6], use))
}

func (c *Client) load(log *slog.Logger) error {
	if c.enrolment != nil {
		return nil
	}
	kept, err := c.readEnrolment()
	switch {
	case err == nil:
		c.enrolment = &kept
		return nil
	case errors.Is(err, store.ErrDamaged):
		log.Warn("the kept Signal K token is damaged and will be replaced", "file", c.enrolmentPath())
	case !errors.Is(err, fs.ErrNotExist):
		return c.forbidden("the kept token cannot be read (%v); make %s readable, or remove it to ask for access again", err, c.enrolmentPath())
	}
	c.enrolment = &enrolment{Version: enrolmentVersion, ClientID: uuid.NewString()}
	return nil
}

func (c *Client) readEnrolment() (kept enrolment, err error) {
	if c.config.StateDir == "" {
		return kept, fs.ErrNotExist
	}
	text, err := store.ReadFile(c.config.Disk, c.enrolmentPath())
	switch {
	case err != nil:
		return kept, err
	case json.Unmarshal(text, &kept) != nil:
		return kept, store.ErrDamaged
	case kept.Version != enrolmentVersion:
		return kept, store.ErrVersion
	}
	return kept, nil
}

func (c *Client) save(log *slog.Logger) {
	if c.config.StateDir == "" {
		return
	}
	text, _ := json.Marshal(c.enrolment) // strings always marshal
	if err := store.WriteFile(c.config.Disk, c.enrolmentPath(), text); err != nil {
		log.Warn("cannot keep the Signal K token; after a restart, access must be approved again", "error", err)
	}
}

func (c *Client) awaitingApproval() error {
	permissions := "Read/Write"
	if !c.config.Write {
		permissions += " (Read Only is enough if the link's own figures are not wanted there)"
	}
	return c.fault(ErrAwaitingApproval, "open %s/admin/#/security/access/requests (Security > Access Requests) and approve '%s', client id %s, with timeout NEVER and permissions %s",
		c.Name(), c.config.Description, c.enrolment.ClientID, permissions)
}

func (c *Client) denied() error {
	return c.forbidden("the access request was denied; edgelinkd asks again after %.0f minutes or a restart, or give it a token", afterDenial.Minutes())
}

// enrol takes the next step towards a token, and returns nil once it has one.
func (c *Client) enrol(ctx context.Context, log *slog.Logger, r route) error {
	if !c.deniedAt.IsZero() && time.Since(c.deniedAt) < afterDenial {
		return c.denied()
	}
	if c.enrolment.Request == "" {
		return c.requestAccess(ctx, log, r)
	}
	answer, err := c.call(ctx, below(r.root, c.enrolment.Request, "/"), "", nil)
	if err != nil {
		return err
	}
	var request struct {
		State         string
		AccessRequest struct{ Permission, Token string }
	}
	if !answer.decode(&request) || request.State == "" {
		// The server forgets requests after an hour, and when it restarts.
		return c.requestAccess(ctx, log, r)
	}
	if request.State == "PENDING" {
		return c.awaitingApproval()
	}
	defer c.save(log)
	c.enrolment.Request = ""
	if request.AccessRequest.Permission != "APPROVED" || request.AccessRequest.Token == "" {
		c.deniedAt = time.Now()
		return c.denied()
	}
	c.enrolment.Token = request.AccessRequest.Token
	log.Info("the Signal K server granted access", "server", c.Name())
	return nil
}

func (c *Client) requestAccess(ctx context.Context, log *slog.Logger, r route) error {
	body, _ := json.Marshal(map[string]string{"clientId": c.enrolment.ClientID, "description": c.config.Description, "permissions": "readwrite"})
	answer, err := c.call(ctx, r.at("/signalk/v1/access/requests"), "", body)
	if err != nil {
		return err
	}
	var request struct{ Href string }
	switch {
	case answer.status == http.StatusAccepted && answer.decode(&request) && request.Href != "":
		c.enrolment.Request = request.Href
		c.save(log)
		return c.awaitingApproval()
	case answer.status == http.StatusBadRequest:
		return c.fault(ErrAwaitingApproval, "it holds an earlier request from client id %s whose answer cannot be collected; under Security > Access Requests deny that one, then approve the next", c.enrolment.ClientID)
	case answer.status == http.StatusForbidden:
		return c.forbidden("it wants a token and takes no access requests; turn on Security > Settings > Allow New Device Registration, or give a token")
	}
	return c.forbidden("it wants a token, and answers an access request with status %d; give a token", answer.status)
}
