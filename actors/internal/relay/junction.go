package relay

import (
	"slices"
	"sync"

	"github.com/edgelinkd/edgelinkd/runtime"
)

// Junction is how a vessel's input and the outputs that feed it find each other,
// since their trees start, crash and are reloaded separately. Its zero value is ready.
type Junction struct {
	mu sync.Mutex
	// intake is replaced by each incarnation of the input, and is nil while there is none.
	intake  *intake
	outputs []*runtime.Ref
}

// intake stands for one incarnation of the input.
type intake struct{ ref *runtime.Ref }

// connected tells an output where to send from now on, if anywhere. What it gave
// an earlier intake and has not heard is stored may have been lost.
type connected struct{ intake *intake }

func (j *Junction) setIntake(to *intake) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.intake = to
	for _, output := range j.outputs {
		output.Tell(connected{to})
	}
}

func (j *Junction) join(output *runtime.Ref) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.outputs = append(j.outputs, output)
	output.Tell(connected{j.intake})
}

func (j *Junction) leave(output *runtime.Ref) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.outputs = slices.DeleteFunc(j.outputs, func(each *runtime.Ref) bool { return each == output })
}
