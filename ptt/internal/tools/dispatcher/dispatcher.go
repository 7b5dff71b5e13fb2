// Package dispatcher is "mcvideod dispatch": a client that joins a group, asks
// for every stream and saves each as an MP4 file. It can start and end the others'
// transmissions.
package dispatcher

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"

	"bodycam/codec/amr"
	"bodycam/internal/conffile"
	"bodycam/internal/durable"
	"bodycam/ptt"
)

// Command holds the arguments, for kong.
type Command struct {
	Bundle   string   `placeholder:"DIR" help:"A dispatcher's bundle from init or add, which gives the addresses and the log-in."`
	Server   string   `placeholder:"URL" help:"The server, such as tls://mcx.example.org:5061."`
	PSI      string   `name:"psi" placeholder:"URI" help:"The participating function."`
	User     string   `placeholder:"URI" help:"The dispatcher's MCVideo ID."`
	Group    string   `placeholder:"URI" help:"The group to watch."`
	Call     string   `default:"chat" enum:"chat,prearranged" help:"chat joins the group; prearranged waits to be invited."`
	Password string   `env:"MCVIDEO_PASSWORD" help:"The digest password; best given in the environment."`
	MediaKey string   `env:"MCVIDEO_MEDIA_KEY" help:"The provisioned media key, in hex; best given in the environment."`
	CA       string   `name:"ca" type:"existingfile" placeholder:"FILE" help:"Certificates to trust, instead of the system's."`
	Insecure bool     `help:"Admit signalling and media in the clear, and no credentials."`
	MBMS     string   `name:"mbms" placeholder:"INTERFACE" help:"Receive MBMS bearers on this interface."`
	Dialect  string   `default:"auto" enum:"auto,legacy,draft,binary,decimal" help:"The numbering of the SSRC fields; auto follows the server."`
	Out      string   `default:"dispatcher.mp4" placeholder:"FILE" help:"The first stream's file; later ones are numbered. Nothing is overwritten."`
	Streams  int      `placeholder:"N" help:"Exit once this many streams have ended."`
	Start    []string `sep:"none" placeholder:"URI" help:"Ask the server to start this user's transmission. May be repeated."`
	Stop     []string `sep:"none" placeholder:"URI" help:"Ask the server to end this user's transmission. May be repeated."`
	JSON     bool     `name:"json" help:"Log one JSON object per line."`

	Issuer        string `placeholder:"URL" help:"Log in at this identity server, and receive end to end. The network may then name the server, PSI, user and group."`
	LoginName     string `placeholder:"NAME" help:"The name to log in with, if it is not --user."`
	LoginPassword string `env:"MCVIDEO_LOGIN_PASSWORD" help:"The password to log in with; best given in the environment."`
	StateDir      string `placeholder:"DIR" help:"Where to keep the tokens and keys between runs."`
}

// Validate is called by kong.
func (c *Command) Validate() error {
	if c.Issuer != "" || c.Bundle != "" {
		return nil
	}
	if c.LoginName+c.StateDir != "" {
		return errors.New("--login-name and --state-dir need --issuer")
	}
	var missing []string
	for _, flag := range [][2]string{{"--group=URI", c.Group}, {"--psi=URI", c.PSI}, {"--server=URL", c.Server}, {"--user=URI", c.User}} {
		if flag[1] == "" {
			missing = append(missing, flag[0])
		}
	}
	if missing != nil {
		return errors.New("missing flags: " + strings.Join(missing, ", ") + "; or give --bundle=DIR")
	}
	return nil
}

// Run watches until ctx ends or enough streams have.
func (c *Command) Run(ctx context.Context) error {
	log := slog.New(slog.NewTextHandler(os.Stderr, nil))
	if c.JSON {
		log = slog.New(slog.NewJSONHandler(os.Stderr, nil))
	}
	if c.Bundle != "" {
		if err := c.readBundle(); err != nil {
			return fmt.Errorf("--bundle: %w", err)
		}
	}
	config, err := c.config()
	if err != nil {
		return err
	}
	if err := c.checkOutputs(); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var (
		savers   sync.WaitGroup
		mu       sync.Mutex
		finished int
		failures error
	)
	config.Log = log
	config.Play = func(user string, band amr.Band) ptt.Sink {
		r := newRecording()
		savers.Go(func() {
			err := r.save(c.Out, band, log.With("user", user))
			mu.Lock()
			defer mu.Unlock()
			if finished, failures = finished+1, errors.Join(failures, err); finished == c.Streams || err != nil {
				stop()
			}
		})
		return r
	}
	remote := newRemoteControl(c.Start, c.Stop)
	config.Notify = remote.notify
	client, err := ptt.NewClient(config)
	if err != nil {
		return err
	}
	refusal := make(chan error, 1)
	go func() {
		err := remote.run(ctx, client)
		if err != nil {
			stop()
		}
		refusal <- err
	}()
	client.Run(ctx)
	savers.Wait()
	return errors.Join(failures, <-refusal)
}

func (c *Command) checkOutputs() error {
	if err := durable.CheckWritable(c.Out); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	if info, err := os.Stat(c.Out); c.Out == "-" || (err == nil && !info.Mode().IsRegular()) {
		return fmt.Errorf("--out: each stream gets a numbered file of its own, so %q will not do; give a file's name", c.Out)
	}
	if c.StateDir == "" {
		return nil
	}
	if err := durable.MakeWritable(c.StateDir); err != nil {
		return fmt.Errorf("--state-dir: %w", err)
	}
	return nil
}

func (c *Command) config() (ptt.Config, error) {
	config := ptt.Config{
		Server: c.Server, PSI: c.PSI, User: c.User, Group: c.Group, Call: ptt.CallType(c.Call),
		Password: c.Password, Insecure: c.Insecure, AutoReceive: true, MaxStreams: 16, Dialect: c.Dialect,
	}
	if c.Issuer != "" {
		config.Login = &ptt.Login{Issuer: c.Issuer, Username: c.LoginName, Password: c.LoginPassword, StateDir: c.StateDir}
	}
	if c.MBMS != "" {
		config.Radio = ptt.Interface(c.MBMS)
	}
	roots, err := conffile.ReadRoots(c.CA)
	if err != nil {
		return config, fmt.Errorf("--ca: %w", err)
	}
	config.TLS = &tls.Config{RootCAs: roots}
	if c.MediaKey == "" {
		return config, nil
	}
	secret, err := conffile.HexKey(c.MediaKey)
	if err != nil {
		return config, fmt.Errorf("--media-key is not hex: it %w", err)
	}
	config.Keys, err = ptt.ProvisionedKeys(secret)
	return config, err
}
