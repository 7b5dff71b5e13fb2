package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"bodycam/ptt/internal/network/config"
	sipx "bodycam/ptt/internal/sip"
)

// maxMistakes is how many of a list's mistakes are named.
const maxMistakes = 10

// Add is "mcvideod add".
type Add struct {
	Names []string `arg:"" optional:"" name:"name" help:"The cameras' names."`
	Flag
	CSV        string `name:"csv" placeholder:"FILE" help:"A list of cameras from a spreadsheet: a column of names, and perhaps one of groups."`
	Out        string `default:"." placeholder:"DIR" help:"Where each camera's bundle is written, as a folder. Default: here."`
	Group      string `placeholder:"NAME" help:"The cameras' group, if the site has several."`
	Settings   string `placeholder:"FILE" help:"Settings for every bundle. Default: camera-settings.toml in the site's folder."`
	Dispatcher bool   `help:"Add dispatchers, for \"mcvideod dispatch --bundle\", and not cameras."`
}

// Run adds all of the cameras, or none.
func (c *Add) Run(ctx context.Context) error { return c.run(ctx, os.Stdout) }

func (c *Add) run(ctx context.Context, out io.Writer) error {
	wanted, err := c.list()
	if err != nil {
		return err
	}
	s, err := c.open(ctx)
	if err != nil {
		return err
	}
	defer s.lock.Close()
	members, bundles, err := c.prepare(s, wanted.requests)
	if err != nil {
		return err
	}
	var made batch
	if err := c.write(s, &made, members, bundles); err != nil {
		return made.undo(err)
	}
	for _, note := range wanted.notes {
		fmt.Fprintln(out, note)
	}
	for _, m := range members {
		fmt.Fprintf(out, "Added %s as %s, with its bundle in %s\n", m.name, m.id, filepath.Join(c.Out, m.short))
	}
	if err := s.tellServer(ctx, out); err != nil {
		return err
	}
	next := "A bundle holds a password. Move it to its camera, and run there:\n    bodycam provision " + members[0].short
	if c.Dispatcher {
		next = "A bundle holds a password. Use it with:\n    mcvideod dispatch --bundle " + shellWord(filepath.Join(c.Out, members[0].short))
	}
	fmt.Fprintln(out, next)
	return nil
}

func (c *Add) list() (l list, err error) {
	if (c.CSV == "") == (len(c.Names) == 0) {
		return l, errors.New("give either the cameras' names or --csv FILE")
	}
	if c.CSV != "" {
		data, err := readInput(c.CSV)
		if err != nil {
			return l, err
		}
		return parseList(c.CSV, data)
	}
	for _, name := range c.Names {
		if strings.EqualFold(filepath.Ext(name), ".csv") {
			return l, fmt.Errorf("for a list of cameras, use --csv %s", shellWord(name))
		}
		l.requests = append(l.requests, request{name: name})
	}
	return l, nil
}

func (c *Add) settings(s *site) (settings, error) {
	if c.Dispatcher {
		return settings{}, nil
	}
	common, err := readSettings(cmp.Or(c.Settings, s.beside(settingsFile)))
	if c.Settings == "" && errors.Is(err, fs.ErrNotExist) {
		return settings{}, nil
	}
	return common, err
}

// prepare writes nothing, and names the first few mistakes.
func (c *Add) prepare(s *site, requests []request) (members []member, bundles []entry, err error) {
	n, err := s.network()
	if err != nil {
		return nil, nil, err
	}
	if info, err := os.Stat(s.file); err == nil && info.Mode()&0o004 != 0 {
		return nil, nil, fmt.Errorf("anybody can read %s, so no password is put in it; run: chmod o-r %s", s.path, shellWord(s.path))
	}
	common, err := c.settings(s)
	if err != nil {
		return nil, nil, err
	}
	names := newRegister(s.Config)
	var mistakes []error
	for _, r := range requests {
		r.group = cmp.Or(r.group, c.Group)
		m, err := names.enter(r)
		m.dispatcher = c.Dispatcher
		var bundle entry
		if err == nil {
			bundle, err = n.bundle(m, common)
		}
		if err == nil {
			err = refuseExisting(filepath.Join(c.Out, m.short))
		}
		if err != nil {
			mistakes = append(mistakes, fmt.Errorf("%s%w", r.place, err))
		}
		if len(mistakes) == maxMistakes {
			break
		}
		members = append(members, m)
		bundles = append(bundles, bundle)
	}
	if mistakes != nil {
		return nil, nil, errors.Join(append(mistakes, errors.New("nothing was added"))...)
	}
	return members, bundles, nil
}

// write changes the configuration last, so that no camera is ever in it without a bundle.
func (c *Add) write(s *site, made *batch, members []member, bundles []entry) error {
	if err := made.makeFolder(c.Out, 0o700); err != nil {
		return err
	}
	if err := made.place(c.Out, bundles); err != nil {
		return err
	}
	var tables []byte
	for _, m := range members {
		tables = append(tables, m.table()...)
	}
	return s.extend(tables)
}

// register gives out names and identities that nobody else has, or has had.
type register struct {
	domain string
	groups []config.Group
	// names says why each folded name is not free.
	names map[string]string
	// shorts holds the folded user parts that are in use.
	shorts map[string]bool
}

func newRegister(c config.Config) *register {
	psi, _ := sipx.ParseURI(c.PSI) // validated
	r := &register{domain: psi.Host, groups: c.Groups, names: map[string]string{}, shorts: map[string]bool{}}
	ids := []string{c.PSI, c.GMS()}
	for _, g := range c.Groups {
		ids = append(ids, g.ID)
	}
	for _, u := range rosterOf(c) {
		ids = append(ids, u.ID)
		r.names[folded(u.Name)] = "is in the site already"
		if u.Withdrawn {
			r.names[folded(u.Name)] = "has been withdrawn, and the lost camera still holds that identity's keys; choose another name"
		}
	}
	for _, id := range ids {
		r.shorts[folded(userPart(id))] = true
	}
	return r
}

func (r *register) enter(wanted request) (member, error) {
	name, err := cleanName(wanted.name)
	if err != nil {
		return member{}, err
	}
	if why := r.names[folded(name)]; why != "" {
		return member{}, fmt.Errorf("%q %s", name, why)
	}
	r.names[folded(name)] = "is given twice"
	group, err := r.group(wanted.group)
	if err != nil {
		return member{}, err
	}
	base := cmp.Or(shortName(name), "camera")
	if base == name && r.shorts[folded(base)] {
		return member{}, fmt.Errorf("%q is part of another identity in the site; choose another name", name)
	}
	short := base
	for i := 2; r.shorts[folded(short)]; i++ {
		short = fmt.Sprintf("%s-%d", base, i)
	}
	r.shorts[folded(short)] = true
	m := newMember(name, short, r.domain, group)
	m.cells = wanted.cells
	return m, nil
}

// group finds a group by its name or its ID. "" means the site's only group.
func (r *register) group(name string) (config.Group, error) {
	found := slices.DeleteFunc(slices.Clone(r.groups), func(g config.Group) bool {
		return name != "" && !sipx.SameURI(name, g.ID) && !strings.EqualFold(shortName(name), userPart(g.ID))
	})
	if len(found) == 1 {
		return found[0], nil
	}
	var names []string
	for _, g := range r.groups {
		names = append(names, userPart(g.ID))
	}
	if len(found) == 0 {
		// The cell is not quoted: in a list without headings it could be a token.
		return config.Group{}, fmt.Errorf(`the site has no such group, only %s; in a list without headings, the second column is the group`, strings.Join(names, ", "))
	}
	return config.Group{}, fmt.Errorf("name one of the groups with --group: %s", strings.Join(names, ", "))
}
