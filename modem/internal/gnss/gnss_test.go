package gnss

import (
	"fmt"
	"math"
	"testing"
)

func describe(fix Fix, ok bool) string {
	if !ok {
		return ""
	}
	return fmt.Sprintf("%.5f %.5f %gm %g %d %s", fix.Latitude, fix.Longitude, fix.Altitude, fix.HDOP, fix.Satellites, fix.UTC.Format("2006-01-02 15:04:05.9"))
}

var replies = map[string]string{
	"+QGPSLOC: 061951.5,-33.86785,151.20732,0.7,62.2,2,0.00,0.0,0.0,110526,09":     "-33.86785 151.20732 62.2m 0.7 9 2026-05-11 06:19:51.5",
	"+QGPSLOC: 061951.0,3352.0710S,15112.4392E,0.7,62.2,3,0.00,0.0,0.0,110526,09":  "-33.86785 151.20732 62.2m 0.7 9 2026-05-11 06:19:51",
	"+CGPSINFO: 0030.000000,N,00000.600000,W,110526,061951.0,-4.5,0.0,":            "0.50000 -0.01000 -4.5m 0 0 2026-05-11 06:19:51",
	"$GPSACP: 061951.000,4530.0000N,07315.0000W,1.2,31.0,3,0.0,0.0,0.0,250906,8,2": "45.50000 -73.25000 31m 1.2 8 2026-05-11 06:19:51", // 1024 weeks behind
	"+CGPSINFO: 4530.0,N,07315.0,W,060180,000012.0,,,":                             "45.50000 -73.25000 0m 0 0 0001-01-01 00:00:00",
	"+CGPSINFO: ,,,,,,,,":                              "",
	"$GPSACP: 061951.000,4530.0000N,07315.0000W,,,1,,": "",
	"+QGPSLOC: 061951.0,91.0,0.0,1,1,3":                "",
	"+QGPSLOC: 061951.0,NaN,0.0,1,1,3":                 "",
	"+CGPSINFO: 4561.0,N,07315.0,W":                    "",
}

func TestPositionReplies(t *testing.T) {
	for line, want := range replies {
		if got := describe(ParseReply(line)); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", line, got, want)
		}
	}
}

func checksummed(body string) string {
	var sum byte
	for _, b := range []byte(body) {
		sum ^= b
	}
	return fmt.Sprintf("$%s*%02x", body, sum)
}

func TestSentences(t *testing.T) {
	var n NMEA
	for _, c := range [][2]string{
		// The two examples in most descriptions of NMEA 0183; 1994 is not a credible date.
		{"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47", ""},
		{"$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A", "48.11730 11.51667 545.4m 0.9 8 0001-01-01 00:00:00"},
		{"$GPRMC,123519,A,4907.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A", ""},
		{"$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W", ""},
		{checksummed("GNGGA,123520,,,,,0,,,,,,,,"), ""},
		{checksummed("GARMC,235959.50,A,0130.0,S,17945.0,W,,,311226,,,D,V"), "-1.50000 -179.75000 0m 0 0 2026-12-31 23:59:59.5"},
		{checksummed("GNRMC,123521,V,4807.038,N,01131.000,E,,,230326,,"), ""},
		{checksummed("GNRMC,123521,A,4807.038,N,01131.000,E,,,230326,,,E"), ""},
		{checksummed("GNRMC,123521,A,48,,11,,,,230326,,"), ""},
	} {
		if got := describe(n.Accept(c[0])); got != c[1] {
			t.Errorf("%s:\ngot  %s\nwant %s", c[0], got, c[1])
		}
	}
}

func FuzzFix(f *testing.F) {
	for line := range replies {
		f.Add(line)
	}
	f.Add("GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230326,003.1,W")
	f.Add("GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,")
	f.Fuzz(func(t *testing.T, text string) {
		check := func(fix Fix, ok bool) {
			onEarth := math.Abs(fix.Latitude) <= 90 && math.Abs(fix.Longitude) <= 180 && math.Abs(fix.Altitude) <= math.MaxFloat64
			if ok && (!onEarth || !fix.UTC.IsZero() && !Credible(fix.UTC)) {
				t.Errorf("fix %+v", fix)
			}
		}
		var n NMEA
		check(ParseReply(text))
		check(n.Accept(text))
		check(n.Accept(checksummed(text)))
	})
}
