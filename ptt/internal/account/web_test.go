package account

import (
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"time"
)

func TestCertificateOutOfDateNamesTheClock(t *testing.T) {
	refused := func(reason x509.InvalidReason, years int) error {
		from := time.Now().AddDate(years, 0, 0)
		return blameClock(x509.CertificateInvalidError{Reason: reason, Cert: &x509.Certificate{NotBefore: from, NotAfter: from.AddDate(1, 0, 0)}})
	}
	if err := refused(x509.Expired, 56); !errors.Is(err, ErrClock) {
		t.Errorf("a clock that is behind: %v", err)
	}
	if err := refused(x509.Expired, -54); errors.Is(err, ErrClock) || !strings.Contains(err.Error(), "clock, which may be wrong") {
		t.Errorf("a clock that is ahead, or an old certificate: %v", err)
	}
	if err := refused(x509.IncompatibleUsage, 0); strings.Contains(err.Error(), "clock") {
		t.Errorf("another fault: %v", err)
	}
}
