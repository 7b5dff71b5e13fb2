package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path"
	"reflect"
	"strings"
)

// section is a TOML table. The path of a file's top level is empty.
type section struct {
	path     string
	meaning  string
	repeated bool
	keys     []key
}

func (s *section) pathOf(name string) string { return strings.TrimPrefix(s.path+"."+name, ".") }

type key struct{ name, kind, byDefault, meaning string }

// kinds gives the manual's word for each Go type that is not a section.
var kinds = map[string]string{
	"bool": "boolean", "float64": "number",
	"int": "integer", "int64": "integer", "uint8": "integer", "uint16": "integer",
	"string": "text", "slog.Level": "text", "wire.Dialect": "text", "netip.Addr": "text", "netip.AddrPort": "text",
	"conffile.Duration": "duration",
	"time.Time":         "date and time",
}

// source is the module's code. It is read as text, because comments are needed, and
// because no package may import both programs' internal packages.
type source struct{ module fs.FS }

// file is a Go file, with the folder of its package.
type file struct {
	*ast.File
	folder string
}

// declaration finds a type's or a variable's declaration in a package.
func (c source) declaration(folder, name string) (ast.Spec, file, error) {
	paths, err := fs.Glob(c.module, folder+"/*.go")
	if err != nil {
		return nil, file{}, err
	}
	for _, p := range paths {
		if strings.HasSuffix(p, "_test.go") {
			continue
		}
		text, err := fs.ReadFile(c.module, p)
		if err != nil {
			return nil, file{}, err
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), p, text, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil {
			return nil, file{}, err
		}
		if spec := declaredIn(parsed, name); spec != nil {
			return spec, file{parsed, folder}, nil
		}
	}
	return nil, file{}, fmt.Errorf("%s declares no %s", folder, name)
}

func declaredIn(f *ast.File, name string) ast.Spec {
	for _, d := range f.Decls {
		group, ok := d.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range group.Specs {
			if t, ok := spec.(*ast.TypeSpec); ok && t.Name.Name == name {
				return t
			}
			if v, ok := spec.(*ast.ValueSpec); ok && v.Names[0].Name == name {
				return v
			}
		}
	}
	return nil
}

// list returns the strings in a variable's declaration.
func (c source) list(folder, name string) ([]string, error) {
	spec, _, err := c.declaration(folder, name)
	if err != nil {
		return nil, err
	}
	var all []string
	for node := range ast.Preorder(spec) {
		if literal, ok := node.(*ast.BasicLit); ok {
			all = append(all, strings.Trim(literal.Value, `"`))
		}
	}
	return all, nil
}

// structOf follows a type, as it is written in a file, to its struct.
func (c source) structOf(t ast.Expr, in file) (*ast.StructType, file, error) {
	folder := in.folder
	var name string
	switch t := t.(type) {
	case *ast.StructType:
		return t, in, nil
	case *ast.Ident:
		name = t.Name
	case *ast.SelectorExpr:
		name = t.Sel.Name
		for _, imported := range in.Imports {
			if p := strings.Trim(imported.Path.Value, `"`); path.Base(p) == types.ExprString(t.X) {
				folder = strings.TrimPrefix(p, "bodycam/")
			}
		}
	}
	spec, in, _ := c.declaration(folder, name) // The error below says more.
	if declared, ok := spec.(*ast.TypeSpec); ok {
		if fields, ok := declared.Type.(*ast.StructType); ok {
			return fields, in, nil
		}
	}
	return nil, in, fmt.Errorf("the type %s is no struct of this module; add it to kinds in build/manual/source.go", types.ExprString(t))
}

// sections returns the tables of a package's type Config, the top level first.
func (c source) sections(folder string) ([]*section, error) {
	top := &section{}
	inner, err := c.fill(top, ast.NewIdent("Config"), file{folder: folder})
	return append([]*section{top}, inner...), err
}

// fill adds a struct's keys to s, and returns the sections inside it.
func (c source) fill(s *section, t ast.Expr, in file) ([]*section, error) {
	fields, in, err := c.structOf(t, in)
	if err != nil {
		return nil, err
	}
	var sections []*section
	var errs []error
	for _, field := range fields.Fields.List {
		inner, err := c.add(s, field, in)
		sections = append(sections, inner...)
		errs = append(errs, err)
	}
	return sections, errors.Join(errs...)
}

func (c source) add(s *section, field *ast.Field, in file) ([]*section, error) {
	t, repeated := element(field.Type)
	if field.Tag == nil && len(field.Names) == 0 {
		return c.fill(s, t, in)
	}
	name := keyName(field)
	if name == "-" {
		return nil, nil
	}
	meaning := strings.Join(strings.Fields(field.Doc.Text()+field.Comment.Text()), " ")
	if meaning == "" {
		return nil, fmt.Errorf("the key %s has no description; put a comment such as \"// What it does. Default: 5.\" on its field in %s, and run: %s",
			s.pathOf(name), in.folder, regenerate)
	}
	kind, isValue := kinds[types.ExprString(t)]
	if !isValue {
		table := &section{path: s.pathOf(name), meaning: meaning, repeated: repeated}
		inner, err := c.fill(table, t, in)
		return append([]*section{table}, inner...), err
	}
	if repeated {
		kind = "list"
	}
	s.keys = append(s.keys, describe(name, kind, meaning))
	return nil, nil
}

// keyName returns what the file calls a field, or "-" if the file cannot set it.
func keyName(field *ast.Field) string {
	if field.Tag != nil {
		tag := reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("toml")
		name, _, _ := strings.Cut(tag, ",")
		return name
	}
	if !field.Names[0].IsExported() {
		return "-"
	}
	return strings.ToLower(field.Names[0].Name)
}

// element takes pointers and slices off a type.
func element(t ast.Expr) (inner ast.Expr, repeated bool) {
	switch t := t.(type) {
	case *ast.StarExpr:
		return element(t.X)
	case *ast.ArrayType:
		inner, _ = element(t.Elt)
		return inner, true
	}
	return t, false
}

func describe(name, kind, comment string) key {
	if meaning, required := strings.CutSuffix(comment, " Required."); required {
		return key{name, kind, "required", meaning}
	}
	if meaning, value, stated := strings.Cut(comment, " Default: "); stated {
		return key{name, kind, strings.TrimSuffix(value, "."), meaning}
	}
	if kind == "boolean" {
		return key{name, kind, "false", comment}
	}
	return key{name, kind, "none", comment}
}
