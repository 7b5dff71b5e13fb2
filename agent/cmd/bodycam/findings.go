package main

import (
	"bodycam/agent/internal/doctor"
	"bodycam/agent/internal/lte"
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
