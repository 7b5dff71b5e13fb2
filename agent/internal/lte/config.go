// Package lte fits the modem driver into the agent: its configuration section,
// its power line, its part of the status and its checks for doctor.
package lte

import (
	"cmp"
	"errors"
	"path/filepath"

	"bodycam/hal/gpio"
	"bodycam/internal/conffile"
	"bodycam/modem"
)

// Config is the [modem] section.
type Config struct {
	// "at" drives the module's AT port. "modemmanager" leaves that to ModemManager. Default: "at".
	Backend string `toml:"backend"`
	// The AT port, as a link that does not change, such as "/dev/modem-at". The back end "at" needs
	// it.
	Port string `toml:"port"`
	// A standard rate from 9600 to 921600, or 3000000. USB ports ignore it. Default: 115200.
	Baud int `toml:"baud"`
	// The family of commands: "generic", "quectel", "simcom", "telit" or "sierra". "auto" asks the
	// module. Default: "auto".
	Profile string `toml:"profile"`

	// The carrier's access point name. A change makes the module attach again. Default: the module's
	// stored one.
	APN string `toml:"apn"`
	// "dual", "ipv4" or "ipv6". It needs `apn`. Default: "dual".
	IPFamily string `toml:"ip_family"`
	// The name for `apn`: up to 100 printable ASCII characters, without a double quote or backslash.
	User string `toml:"user"`
	// The password for `apn`, with the same limits.
	Password string `toml:"password"`
	// How they are sent: "pap" or "chap". Default: "pap".
	Auth string `toml:"auth"`
	// The SIM's PIN, of 4 to 8 digits. See docs/modem.md#the-pin.
	PIN string `toml:"pin"`

	// The module's network interface. The agent owns it, and clears its addresses. Default: the one on
	// the port's USB device, else "wwan0".
	Interface string `toml:"interface"`
	// "static" takes the address that the module reports. "dhcp" asks by DHCP, and leaves IPv6 to the
	// kernel. "external" leaves all to another program. "auto" is "dhcp" if the interface emulates
	// Ethernet or the module reports no address, else "static". Default: "auto".
	Addressing string `toml:"addressing"`
	// The metric of the default routes. Wired and Wi-Fi routes usually have less, and win. Default:
	// 700.
	RouteMetric int `toml:"route_metric"`
	// The file that gets the carrier's name servers, or "none". See docs/modem.md#name-servers.
	// Default: "/etc/resolv.conf".
	ResolvConf string `toml:"resolv_conf"`
	// "IP:port" of a host of yours. An answer from it shows that the module passes data while the
	// server is down.
	Probe string `toml:"probe"`
	// Keeps evidence uploads and firmware downloads off the mobile link.
	Metered bool `toml:"metered"`

	// A GPIO output that cuts the module's supply while it is active. That way round, starting and
	// stopping the agent leaves the module running. The module must start by itself when the supply
	// returns, so a PWRKEY or reset pin will not do.
	PowerOffLine string `toml:"power_off_line"`

	// Turns the module's satellite receiver on, and reads it. Default: true.
	GNSS *bool `toml:"gnss"`
	// An NMEA port. It gives a position every second, where the AT port gives one every 10 s.
	GNSSPort string `toml:"gnss_port"`

	// LTE broadcast. See docs/modem.md#embms.
	EMBMS EMBMS `toml:"embms"`
}

// EMBMS is the [modem.embms] section.
type EMBMS struct {
	// The commands to use: "mbmscmd", "mediatek", "template" or "off". "auto" is "template" if
	// `activate` is set, else "mbmscmd". Default: "auto".
	Dialect string `toml:"dialect"`
	// Where broadcasts arrive. Only with "mbmscmd" can the module name it.
	Interface string `toml:"interface"`
	// The commands of "template" that are sent once the module is registered. A refusal means that it
	// has no eMBMS.
	Enable []string `toml:"enable"`
	// The commands that start a bearer. Each must end in OK within 15 s.
	Activate []string `toml:"activate"`
	// The commands that end a bearer.
	Release []string `toml:"release"`
}

const (
	defaultResolvConf = "/etc/resolv.conf"
	noResolvConf      = "none"
	pinRecordName     = "modem-pin.json"
)

// Validate returns the section's mistakes as conffile.Problem values.
func (c Config) Validate() error {
	var problems []error
	if joined, ok := c.options("").Validate().(interface{ Unwrap() []error }); ok {
		for _, err := range joined.Unwrap() {
			if mistake, ok := errors.AsType[modem.OptionError](err); ok {
				err = conffile.Problem{Key: mistake.Option, Cause: mistake.Cause}
			}
			problems = append(problems, err)
		}
	}
	if c.ResolvConf != "" && c.ResolvConf != noResolvConf && !filepath.IsAbs(c.ResolvConf) {
		problems = append(problems, conffile.Problem{Key: "resolv_conf", Cause: `must be an absolute path, or "none"`})
	}
	if err := gpio.CheckOutput(c.PowerOffLine); c.PowerOffLine != "" && err != nil {
		problems = append(problems, conffile.Problem{Key: "power_off_line", Cause: err.Error()})
	}
	return errors.Join(problems...)
}

// SpeaksAT reports whether the back end is the AT driver.
func (c Config) SpeaksAT() bool { return c.Backend != managerBackend }

func (c Config) options(stateDir string) modem.Options {
	o := modem.Options{
		Backend: c.Backend, Port: c.Port, Baud: c.Baud, Profile: c.Profile,
		APN: c.APN, IPFamily: c.IPFamily, User: c.User, Password: c.Password, Auth: c.Auth,
		PIN: c.PIN, PINRecord: filepath.Join(stateDir, pinRecordName),
		Interface: c.Interface, Addressing: c.Addressing, RouteMetric: c.RouteMetric, Probe: c.Probe,
		NoGNSS: c.GNSS != nil && !*c.GNSS, GNSSPort: c.GNSSPort, EMBMS: modem.EMBMSOptions(c.EMBMS),
	}
	if c.ResolvConf != noResolvConf {
		o.ResolvConf = cmp.Or(c.ResolvConf, defaultResolvConf)
	}
	return o
}
