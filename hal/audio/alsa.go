package audio

/*
#cgo LDFLAGS: -lasound
#cgo noescape snd_pcm_avail_delay
#cgo nocallback snd_pcm_avail_delay
#include <stdlib.h>
#include <alsa/asoundlib.h>

// Every failure also comes back as a code, so the library need not print it.
static void discard(const char *file, int line, const char *function, int err, const char *format, ...) {}
static void silence(void) { snd_lib_error_set_handler(discard); }

// configure sets 16-bit mono at the given rate, with sizes in samples. Playback
// starts with its first sample.
static int configure(snd_pcm_t *pcm, unsigned rate, snd_pcm_uframes_t period, snd_pcm_uframes_t buffer) {
	snd_pcm_hw_params_t *hw;
	snd_pcm_sw_params_t *sw;
	snd_pcm_hw_params_alloca(&hw);
	snd_pcm_sw_params_alloca(&sw);
	int err;
	if ((err = snd_pcm_hw_params_any(pcm, hw)) < 0 ||
	    (err = snd_pcm_hw_params_set_access(pcm, hw, SND_PCM_ACCESS_RW_INTERLEAVED)) < 0 ||
	    (err = snd_pcm_hw_params_set_format(pcm, hw, SND_PCM_FORMAT_S16)) < 0 ||
	    (err = snd_pcm_hw_params_set_channels(pcm, hw, 1)) < 0 ||
	    (err = snd_pcm_hw_params_set_rate(pcm, hw, rate, 0)) < 0 ||
	    (err = snd_pcm_hw_params_set_period_size_near(pcm, hw, &period, NULL)) < 0 ||
	    (err = snd_pcm_hw_params_set_buffer_size_near(pcm, hw, &buffer)) < 0 ||
	    (err = snd_pcm_hw_params(pcm, hw)) < 0 ||
	    (err = snd_pcm_sw_params_current(pcm, sw)) < 0 ||
	    (err = snd_pcm_sw_params_set_start_threshold(pcm, sw, 1)) < 0)
		return err;
	return snd_pcm_sw_params(pcm, sw);
}

// transfer takes typed samples: given a void pointer, cgo would panic on a
// buffer that lies inside a struct with pointers.
static long transfer(snd_pcm_t *pcm, short *samples, snd_pcm_uframes_t count) {
	if (snd_pcm_stream(pcm) == SND_PCM_STREAM_CAPTURE)
		return snd_pcm_readi(pcm, samples, count);
	return snd_pcm_writei(pcm, samples, count);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

var silenceLibrary = sync.OnceFunc(func() { C.silence() })

// alsaPCM is a non-blocking ALSA stream. Its errors are syscall.Errno values.
type alsaPCM struct {
	handle  *C.snd_pcm_t
	capture bool
}

func alsaError[T C.int | C.long](code T) error {
	if code >= 0 {
		return nil
	}
	return syscall.Errno(-code)
}

func openPCM(name string, capture bool, buffer time.Duration) (*alsaPCM, error) {
	silenceLibrary()
	cName := C.CString(name)
	defer C.free(unsafe.Pointer(cName))
	direction := C.snd_pcm_stream_t(C.SND_PCM_STREAM_PLAYBACK)
	if capture {
		direction = C.SND_PCM_STREAM_CAPTURE
	}
	var handle *C.snd_pcm_t
	if err := alsaError(C.snd_pcm_open(&handle, cName, direction, C.SND_PCM_NONBLOCK)); err != nil { //nolint:gocritic // It faults cgo's own code.
		return nil, err
	}
	p := &alsaPCM{handle: handle, capture: capture}
	err := alsaError(C.configure(handle, SampleRate, BlockSamples, C.snd_pcm_uframes_t(buffer/samplePeriod)))
	if errors.Is(err, syscall.EINVAL) && strings.HasPrefix(name, "hw:") {
		err = fmt.Errorf(`the card has no 16 kHz mono mode; "alsa:plug%s" converts: %w`, name, err)
	}
	if err == nil {
		err = p.restart()
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *alsaPCM) restart() error {
	C.snd_pcm_drop(p.handle)
	if err := alsaError(C.snd_pcm_prepare(p.handle)); err != nil || !p.capture {
		return err
	}
	return alsaError(C.snd_pcm_start(p.handle))
}

func (p *alsaPCM) queued() (ready, delay int, err error) {
	var avail, lag C.snd_pcm_sframes_t
	err = alsaError(C.snd_pcm_avail_delay(p.handle, &avail, &lag))
	return int(avail), int(lag), err
}

func (p *alsaPCM) transfer(pcm []int16) (int, error) {
	n := C.transfer(p.handle, (*C.short)(&pcm[0]), C.snd_pcm_uframes_t(len(pcm)))
	if n == -C.EAGAIN || n == -C.EINTR {
		return 0, nil
	}
	return max(int(n), 0), alsaError(n)
}

func (p *alsaPCM) wait(timeout time.Duration) error {
	return alsaError(C.snd_pcm_wait(p.handle, C.int(timeout.Milliseconds())))
}

func (p *alsaPCM) Close() error {
	if p.handle == nil {
		return nil
	}
	handle := p.handle
	p.handle = nil
	return alsaError(C.snd_pcm_close(handle))
}
