package capture

import "bodycam/codec/picture"

// A task is one frame to encode and deliver along one route or both.
type task struct {
	encoder   *encoder
	frame     *picture.Frame
	live, rec *route
}

// outcome names the encoder that failed, if one did.
type outcome struct {
	encoder *encoder
	err     error
}

func (t task) run(h *Hub) outcome {
	e, captured := t.encoder, t.frame.Captured
	routes := [...]*route{t.live, t.rec}
	key := e.keyDue(captured, e.picture.interval())
	for _, r := range routes {
		key = key || r != nil && (!r.inStep(&e.stream) || r.asksKey(&e.stream, captured))
	}
	unit, err := e.encode(t.frame, key)
	if unit.Data == nil {
		h.dropped.Add(1)
		return outcome{e, err}
	}
	h.encoded.Add(1)
	for _, r := range routes {
		if r != nil {
			r.deliver(&e.stream, unit)
		}
	}
	return outcome{}
}

// A sideEncoder runs one task at a time on a goroutine of its own. Its methods
// belong to the camera's goroutine.
type sideEncoder struct {
	busy  bool
	tasks chan task
	done  chan outcome
}

func startSideEncoder(h *Hub) *sideEncoder {
	tasks, done := make(chan task, 1), make(chan outcome, 1)
	go func() {
		defer close(done)
		for t := range tasks {
			h.steps[liveEncoderWork].begin()
			o := t.run(h)
			h.steps[liveEncoderWork].end()
			done <- o
		}
	}()
	return &sideEncoder{tasks: tasks, done: done}
}

func (s *sideEncoder) start(t task) {
	s.busy = true
	s.tasks <- t
}

// poll returns the outcome of a task that has ended.
func (s *sideEncoder) poll() outcome {
	if len(s.done) == 0 {
		return outcome{}
	}
	return s.wait()
}

// wait returns the outcome of the task under way, if there is one.
func (s *sideEncoder) wait() outcome {
	if !s.busy {
		return outcome{}
	}
	s.busy = false
	return <-s.done
}

// stop ends the goroutine, which must not be busy.
func (s *sideEncoder) stop() {
	close(s.tasks)
	<-s.done
}
