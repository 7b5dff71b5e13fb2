package main

import (
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/evidence"
	"bodycam/agent/internal/lte"
	"bodycam/agent/internal/update"
)

func fromLTE(in []lte.Finding) (out []doctor.Finding) {
	for _, f := range in {
		level := doctor.OK
		if f.Failed {
			level = doctor.Fail
		} else if f.Fix != "" {
			level = doctor.Warn
		}
		out = append(out, doctor.Finding{Subject: f.Name, Level: level, Detail: f.Detail, Fix: f.Fix})
	}
	return out
}

func fromEvidence(in []evidence.Finding) (out []doctor.Finding) {
	for _, f := range in {
		out = append(out, doctor.Finding{Subject: f.Name, Level: doctor.Level(f.Severity), Detail: f.Detail, Fix: f.Fix})
	}
	return out
}

func fromUpdate(in []update.Finding) (out []doctor.Finding) {
	for _, f := range in {
		level := doctor.OK
		if f.Fix != "" {
			level = doctor.Fail
		}
		out = append(out, doctor.Finding{Subject: f.Subject, Level: level, Detail: f.Detail, Fix: f.Fix})
	}
	return out
}
