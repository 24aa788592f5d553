package lineio

import (
	"bytes"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// checkpointEvery bounds the tail that a crash leaves to be compared.
	checkpointEvery = 5 * time.Second
	// replayPatience is how long a tail waits for a replay. The journal does not
	// answer if it has none, and cutting too early only means writing again.
	replayPatience = 2 * time.Second
	// commitPatience is how long writing may pause for a commit, which takes a
	// second at most unless the state folder's disk is failing.
	commitPatience = 5 * time.Second
	// rotationRetry is how long a rotation that could not be made safely is put off.
	rotationRetry = time.Minute
)

// pause is why writing waits for a durable commit.
type pause int

const (
	none pause = iota
	// claiming comes before the first write: what follows the checkpoint will be ours.
	claiming
	// The others give the claim up, so that the file is complete as it stands.
	rotating
	leaving // someone else has changed the file
	stopping
)

// fileOutput writes each delta to a file exactly once.
//
// It writes at once, and every few seconds syncs the file and commits a
// checkpoint, which the journal saves when it is itself synced that far. After
// a crash, a panic or any error it starts over from the last checkpoint, and the
// journal's replay decides how much of the file's tail stays.
type fileOutput struct {
	reader
	file *lineFile // nil until Opened, and after an error
	// claimSaved says that a claim was committed since the file was opened.
	claimSaved bool
	// checkpointed is the position of the last commit sent; awaited, if unanswered.
	checkpointed uint64
	awaited      bool
	caughtUp     bool
	stopAsked    bool
	stopped      bool

	pause pause
	// pauseSent says that the awaited commit is the pause's own.
	pauseSent bool

	retryAt, commitAt, cutAt, giveUpAt, rotateAfter time.Time
}

func (o *fileOutput) Receive(ctx *runtime.Context, message runtime.Message) {
	var err error
	switch m := message.(type) {
	case runtime.Started:
		o.open()
	case messages.Opened:
		if o.opening {
			err = o.begin(ctx, m)
		}
	case messages.Delivery:
		if o.file != nil && o.enqueue(m) {
			o.caughtUp, o.cutAt = m.CaughtUp, ctx.Now().Add(replayPatience)
		}
	case messages.Committed:
		if o.awaited && m.Position == o.checkpointed {
			o.committed(ctx, m.Err)
		}
	case messages.StopOutput:
		o.stopAsked = true
	case runtime.Stopped:
		o.close()
		return
	}
	if err == nil && !o.stopped {
		err = o.advance(ctx)
	}
	if err != nil {
		o.close()
		if o.retryAt = o.failed(ctx, err); o.stopAsked {
			o.stop()
		}
	}
	if o.file == nil || !o.file.hasTail() || o.pause != none {
		o.cutAt = time.Time{}
	}
	deadline := runtime.Earliest(o.retryAt, o.cutAt, o.giveUpAt)
	if !o.awaited {
		deadline = runtime.Earliest(deadline, o.commitAt)
	}
	ctx.WakeAt(deadline)
}

func (o *fileOutput) begin(ctx *runtime.Context, opened messages.Opened) error {
	o.opening, o.next, o.checkpointed = false, opened.Position, opened.Position
	saved, err := parseCheckpoint(opened.State)
	if err != nil {
		return err
	}
	if o.file, err = openLineFile(o.Disk, o.Path, saved, dayOf(ctx.Wall())); err != nil {
		return err
	}
	o.cutAt = ctx.Clock().Add(replayPatience)
	if o.backoff == 0 { // After a failure only a write shows that it is over.
		o.report("")
	}
	return nil
}

// close forgets all that is not in the last checkpoint.
func (o *fileOutput) close() {
	if o.file != nil {
		o.file.file.Close()
	}
	*o = fileOutput{reader: o.reader, stopAsked: o.stopAsked, rotateAfter: o.rotateAfter}
	o.queue = nil
}

func (o *fileOutput) startOver() {
	o.close()
	o.open()
}

func (o *fileOutput) stop() {
	o.close()
	o.stopped = true
	o.journal.Tell(messages.OutputStopped{Output: o.Name})
}

// position is the place in the journal that the file has reached.
func (o *fileOutput) position() uint64 {
	if len(o.queue) > 0 {
		return o.queue[0].Position
	}
	return o.next
}

func (o *fileOutput) advance(ctx *runtime.Context) error {
	now := ctx.Now()
	if o.file == nil {
		if o.stopAsked && !o.opening {
			o.stop()
		} else if runtime.Due(o.retryAt, now) {
			o.startOver()
		}
		return nil
	}
	if runtime.Due(o.giveUpAt, now) {
		if err := o.giveUp(ctx); err != nil || o.file == nil {
			return err
		}
	}
	if o.pause == none {
		if err := o.writeQueue(ctx); err != nil {
			return err
		}
	}
	if o.commitAt.IsZero() && o.pause == none && o.position() != o.checkpointed {
		o.commitAt = now.Add(checkpointEvery)
	}
	// One commit at a time, so that each answer is known for what it is.
	if !o.awaited && runtime.Due(o.commitAt, now) {
		return o.commit(true)
	}
	return nil
}

func (o *fileOutput) writeQueue(ctx *runtime.Context) error {
	f := o.file
	mustCut := f.hasTail() && (o.caughtUp || runtime.Due(o.cutAt, ctx.Now()))
	if len(o.queue) > 0 || mustCut {
		if disturbed, err := f.disturbed(); err != nil {
			return err
		} else if disturbed {
			ctx.Log().Info("the output file was moved or changed; going on with the file now at its path", "output", o.Name)
			o.wait(ctx, leaving)
			return nil
		}
	}
	for len(o.queue) > 0 {
		lines := o.queue[0].Lines
		present, err := f.reconcile(lines)
		switch {
		case err != nil:
			return err
		case o.rotationDue(ctx, len(lines)):
			o.wait(ctx, rotating)
			return nil
		case !o.claimSaved:
			if f.size == 0 {
				f.head = bytes.Clone(lines[:min(len(lines), headSize)])
			}
			if f.end == 0 {
				f.day = dayOf(ctx.Wall())
			}
			o.wait(ctx, claiming)
			return nil
		}
		if err := f.write(lines); err != nil {
			if o.position() != o.checkpointed {
				_ = o.commit(true) // Spares each retry what went well.
			}
			return err
		}
		o.queue[0], o.queue = messages.Batch{}, o.queue[1:]
		o.wrote(ctx, bytes.Count(lines[present:], newline))
	}
	if mustCut && f.hasTail() {
		if err := f.cut(f.size); err != nil {
			return err
		}
	}
	if o.stopAsked {
		o.wait(ctx, stopping)
	} else {
		o.fetch()
	}
	return nil
}

func (o *fileOutput) rotationDue(ctx *runtime.Context, adding int) bool {
	f := o.file
	if f.size == 0 || f.hasTail() || ctx.Now().Before(o.rotateAfter) {
		return false
	}
	return o.RotateBytes > 0 && f.size+int64(adding) > o.RotateBytes || o.RotateDaily && f.day != dayOf(ctx.Wall())
}

// wait stops writing until a checkpoint of the file as it is now has been saved.
func (o *fileOutput) wait(ctx *runtime.Context, reason pause) {
	o.file.claimed = reason == claiming || reason == stopping && o.file.hasTail()
	o.pause, o.commitAt, o.giveUpAt = reason, ctx.Now(), ctx.Clock().Add(commitPatience)
}

func (o *fileOutput) commit(durable bool) error {
	if err := o.file.sync(); err != nil {
		return err
	}
	o.checkpointed, o.commitAt = o.position(), time.Time{}
	o.awaited, o.pauseSent = durable, o.pause != none
	o.journal.Tell(messages.Commit{Output: o.Name, Position: o.checkpointed, State: o.file.encode(), Durable: durable})
	return nil
}

func (o *fileOutput) committed(ctx *runtime.Context, failure error) {
	o.awaited = false
	switch {
	case failure != nil && o.pauseSent:
		o.commitAt = ctx.Now().Add(firstRetry)
	case failure != nil && o.pause == none:
		o.commitAt = ctx.Now().Add(checkpointEvery)
	case o.pauseSent:
		o.resume(ctx)
	}
}

// resume does what the pause was for.
func (o *fileOutput) resume(ctx *runtime.Context) {
	switch f := o.file; o.pause {
	case claiming:
		o.claimSaved, o.pause, o.pauseSent, o.giveUpAt = true, none, false, time.Time{}
		o.cutAt = ctx.Now().Add(replayPatience)
	case rotating:
		// A crash from here on finds the old file complete, or gone, and either is right.
		o.startOver()
		if err := f.rotate(); err != nil {
			o.putOffRotation(ctx, err.Error())
		}
	case leaving:
		o.startOver()
	case stopping:
		o.stop()
	}
}

// giveUp ends a pause for which the state folder is too ill. Data must still flow,
// though a power cut now could repeat some. A rotation is not worth that risk.
func (o *fileOutput) giveUp(ctx *runtime.Context) error {
	switch o.pause {
	case rotating:
		o.putOffRotation(ctx, "its place in the journal cannot be saved")
		o.startOver()
		return nil
	case stopping:
		o.stop()
		return nil
	}
	ctx.Complain("cannot save an output's place; a crash now could repeat deltas in its file", "output", o.Name)
	if err := o.commit(false); err != nil {
		return err
	}
	o.resume(ctx)
	return nil
}

func (o *fileOutput) putOffRotation(ctx *runtime.Context, cause string) {
	ctx.Complain("cannot rotate an output file; writing on in the same one", "output", o.Name, "cause", cause)
	o.rotateAfter = ctx.Now().Add(rotationRetry)
}
