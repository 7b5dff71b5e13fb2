package clock

import (
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence/chain"
)

const chronyFix = "install chrony, put the package's share/bodycam/chrony.conf in /etc/chrony/conf.d/bodycam.conf, " +
	"restart chrony, and look at \"systemctl status bodycam-clock\""

// Doctor judges the system clock, and whether a modem could set it. It offers chrony nothing.
// status is that of a running agent, which has the modem's time too, or else zero.
func Doctor(socket string, hasModem bool, status Status) []doctor.Finding {
	if status.State == "" {
		now := Read()
		status = newMachine(now, record{}, false).step(now).status
	}
	found := doctor.Finding{Detail: status.String()}
	switch {
	case status.State == chain.ClockWrong:
		found.Level = doctor.Fail
		found.Fix = "TLS, uploads and updates fail until it is set: give the camera a view of the sky or an NTP server, or set it with \"date -s\""
	case status.Problem != "":
		found.Level = doctor.Warn
		found.Fix = "give the camera a view of the sky or an NTP server"
	}
	findings := []doctor.Finding{found}
	if !hasModem {
		return findings
	}
	conn, err := dial(socket)
	if err != nil {
		return append(findings, doctor.Finding{Level: doctor.Warn, Detail: "the modem cannot set the clock: " + err.Error(), Fix: chronyFix})
	}
	conn.Close()
	return findings
}
