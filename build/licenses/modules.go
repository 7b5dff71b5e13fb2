package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// module is a dependency, with the licence files that cover its linked packages.
type module struct {
	Path, Version, Dir string
	Main               bool
	licences           []licence
}

type licence struct {
	path string // within the module
	text []byte
	spdx []string // nil for a notice that only has to be passed on
}

func goTool(args ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOOS=linux", "GOARCH=arm64", "CGO_ENABLED=1", "GOFLAGS=")
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, &complaint)
	}
	return out, nil
}

// linkedModules lists the modules in the programs. The go tool has checked them
// against go.sum.
func linkedModules(programs ...string) ([]module, error) {
	out, err := goTool(append([]string{"list", "-deps", "-json=Dir,Module"}, programs...)...)
	if err != nil {
		return nil, err
	}
	byPath, dirs := map[string]module{}, map[string]map[string]bool{}
	for d := json.NewDecoder(bytes.NewReader(out)); d.More(); {
		var pkg struct {
			Dir    string
			Module *module
		}
		if err := d.Decode(&pkg); err != nil {
			return nil, err
		}
		if m := pkg.Module; m != nil && !m.Main {
			if dirs[m.Path] == nil {
				byPath[m.Path], dirs[m.Path] = *m, map[string]bool{}
			}
			for dir := pkg.Dir; strings.HasPrefix(dir, m.Dir); dir = filepath.Dir(dir) {
				dirs[m.Path][dir] = true
			}
		}
	}
	var modules []module
	for _, path := range slices.Sorted(maps.Keys(byPath)) {
		m := byPath[path]
		if err := m.readLicences(slices.Sorted(maps.Keys(dirs[path]))); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		modules = append(modules, m)
	}
	return modules, nil
}

var (
	licenceFile = regexp.MustCompile(`(?i)^(licen[cs]e|copying)([.-](txt|md|mit|bsd|apache))*$`)
	noticeFile  = regexp.MustCompile(`^(NOTICE|PATENTS)(\.txt|\.md)?$`)
)

func (m *module) readLicences(dirs []string) error {
	for _, dir := range dirs {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		for _, e := range entries {
			grants := licenceFile.MatchString(e.Name())
			if e.IsDir() || !grants && !noticeFile.MatchString(e.Name()) {
				continue
			}
			path := filepath.Join(dir, e.Name())
			l := licence{path: strings.TrimPrefix(path, m.Dir+"/")}
			if l.text, err = os.ReadFile(path); err == nil && grants {
				l.spdx, err = identify(string(l.text))
			}
			if err != nil {
				return fmt.Errorf("%s: %w", l.path, err)
			}
			m.licences = append(m.licences, l)
		}
	}
	if !slices.ContainsFunc(m.licences, func(l licence) bool { return l.spdx != nil }) {
		return fmt.Errorf("no licence file in %s", m.Dir)
	}
	return nil
}

// identify names the licences in a text. It refuses one that it does not know, so
// that a new kind, and above all the GPL, cannot enter unread.
func identify(text string) ([]string, error) {
	text = strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(text, "*", " ")), " "))
	has := func(phrase string) bool { return strings.Contains(text, phrase) }
	if has("mozilla public license version 2.0") || has("mozilla public license, version 2.0") { // It mentions the GPL.
		return []string{"MPL-2.0"}, nil
	}
	if has("general public license") {
		return nil, errors.New("code under a GNU licence must not be linked")
	}
	bsd, endorse := has("redistribution and use in source and binary forms"), has("endorse or promote")
	var names []string
	for name, found := range map[string]bool{
		"Apache-2.0":   has("apache license") && has("version 2.0"),
		"BSD-2-Clause": bsd && !endorse,
		"BSD-3-Clause": bsd && endorse,
		"ISC":          has("distribute this software for any purpose with or without fee"),
		"MIT":          has("permission is hereby granted, free of charge"),
		"Unlicense":    has("free and unencumbered software released into the public domain"),
	} {
		if found {
			names = append(names, name)
		}
	}
	if names == nil {
		return nil, errors.New("unknown licence; read it, and teach it to build/licenses")
	}
	slices.Sort(names)
	return names, nil
}

var capital = regexp.MustCompile(`[A-Z]`)

// cachePath is the module's folder in the module cache.
func (m module) cachePath() string {
	return capital.ReplaceAllStringFunc(m.Path+"@"+m.Version, func(c string) string { return "!" + strings.ToLower(c) })
}

// zipSum is the hash that BitBake wants: of the zip file, not of its contents as in go.sum.
func (m module) zipSum() ([sha256.Size]byte, error) {
	cache := strings.TrimSuffix(m.Dir, m.cachePath())
	data, err := os.ReadFile(filepath.Join(cache, "cache/download", strings.Replace(m.cachePath(), "@", "/@v/", 1)+".zip"))
	return sha256.Sum256(data), err
}
