// Package gnss reads satellite fixes from NMEA 0183 sentences and from the
// vendors' position commands.
package gnss

import (
	"math"
	"strconv"
	"strings"
	"time"

	"bodycam/modem/internal/at"
)

// Fix is one position solution.
type Fix struct {
	Latitude, Longitude float64   // WGS 84 degrees, north and east positive
	Altitude            float64   // metres above sea level; 0 if not known
	HDOP                float64   // 0 if not known
	Satellites          int       // 0 if not known
	UTC                 time.Time // zero if the receiver's date is not credible
}

// Credible reports whether a working device's clock can stand at t. One that was never
// set counts from 1970, 1980, 2000 or 2004, and two digits make 2070 and 2080 of the first two.
func Credible(t time.Time) bool { return t.Year() >= 2025 && t.Year() < 2066 }

// weekRollover is the period of the GPS week number, by which old firmware lags.
const weekRollover = 1024 * 7 * 24 * time.Hour

// ParseReply reads a line of Quectel's +QGPSLOC, SIMCom's +CGPSINFO or Telit's
// $GPSACP. It reports false if the line holds no fix.
func ParseReply(line string) (Fix, bool) {
	if f, ok := at.Split(line, "+CGPSINFO"); ok {
		fix, ok := located(f.Text(0)+f.Text(1), f.Text(2)+f.Text(3))
		fix.UTC, fix.Altitude = instant(f.Text(4), f.Text(5)), number(f.Text(6))
		return fix, ok
	}
	f, ok := at.Split(line, "+QGPSLOC")
	if !ok {
		f, _ = at.Split(line, "$GPSACP") // Its values are in the same order.
	}
	if !f.Is(5, 2) && !f.Is(5, 3) { // 2D or 3D
		return Fix{}, false
	}
	fix, ok := located(f.Text(1), f.Text(2))
	fix.UTC, fix.HDOP, fix.Altitude = instant(f.Text(9), f.Text(0)), number(f.Text(3)), number(f.Text(4))
	fix.Satellites, _ = f.Int(10)
	return fix, ok
}

func located(latitude, longitude string) (Fix, bool) {
	lat, latOK := degrees(latitude, "N", "S", 90)
	lon, lonOK := degrees(longitude, "E", "W", 180)
	return Fix{Latitude: lat, Longitude: lon}, latOK && lonOK
}

// degrees reads dddmm.mmmm followed by a hemisphere, or signed decimal degrees.
func degrees(text, positive, negative string, limit float64) (float64, bool) {
	digits := strings.TrimRight(text, positive+negative)
	value, err := strconv.ParseFloat(digits, 64)
	if err != nil {
		return 0, false
	}
	if hemisphere := text[len(digits):]; hemisphere != "" {
		whole := math.Floor(value / 100)
		minutes := value - 100*whole
		if value < 0 || minutes >= 60 {
			return 0, false
		}
		if value = whole + minutes/60; hemisphere == negative {
			value = -value
		}
	}
	return value, math.Abs(value) <= limit
}

// number reads a finite decimal, or returns 0.
func number(text string) float64 {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		return 0
	}
	return value
}

// instant combines ddmmyy and hhmmss[.sss].
func instant(date, clock string) time.Time {
	t, err := time.Parse("020106 150405", date+" "+clock)
	if err != nil {
		return time.Time{}
	}
	if !Credible(t) {
		t = t.Add(weekRollover)
	}
	if !Credible(t) {
		return time.Time{}
	}
	return t
}
