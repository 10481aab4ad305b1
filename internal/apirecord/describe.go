package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// describer states an API as facts, one to a line, so that a compatible change
// only adds lines and an incompatible one takes a line away.
type describer struct {
	module string
	lines  []string

	// An unexported type is described too once the API mentions it, since users can
	// then reach its fields and methods.
	pending []types.Object
	seen    map[types.Object]bool
	pkg     *types.Package // of the object being described
}

// describe returns the API of a module's packages, sorted.
func describe(module string, packages ...*types.Package) []string {
	d := &describer{module: module, seen: map[types.Object]bool{}}
	for _, pkg := range packages {
		for _, name := range pkg.Scope().Names() {
			if obj := pkg.Scope().Lookup(name); obj.Exported() {
				d.reach(obj)
			}
		}
	}
	for i := 0; i < len(d.pending); i++ {
		d.object(d.pending[i])
	}
	slices.Sort(d.lines)
	return slices.Compact(d.lines)
}

func (d *describer) reach(obj types.Object) {
	if !d.seen[obj] {
		d.seen[obj], d.pending = true, append(d.pending, obj)
	}
}

func (d *describer) addf(format string, args ...any) {
	d.lines = append(d.lines, "pkg "+d.nameOf(d.pkg)+", "+fmt.Sprintf(format, args...))
}

func (d *describer) object(obj types.Object) {
	d.pkg = obj.Pkg()
	switch obj := obj.(type) {
	case *types.Const:
		d.addf("const %s %s = %s", obj.Name(), d.spell(obj.Type()), obj.Val().ExactString())
	case *types.Var:
		d.addf("var %s %s", obj.Name(), d.spell(obj.Type()))
	case *types.Func:
		d.addf("func %s%s", obj.Name(), d.signature(obj.Signature()))
	case *types.TypeName:
		if alias, ok := obj.Type().(*types.Alias); ok {
			d.addf("type %s%s = %s", obj.Name(), d.typeParams(alias.TypeParams()), d.spell(alias.Rhs()))
		} else {
			d.named(obj.Type().(*types.Named))
		}
	}
}

func (d *describer) named(t *types.Named) {
	name := t.Obj().Name()
	head := "type " + name + d.typeParams(t.TypeParams())
	values, pointers := exportedMethods(t), exportedMethods(types.NewPointer(t))
	switch under := t.Underlying().(type) {
	case *types.Interface:
		d.iface(head+" interface", under)
		return
	case *types.Struct:
		d.addf("%s struct", head)
		fields := exportedFields(t, under, map[*types.Struct]bool{})
		for _, f := range fields {
			d.addf("%s struct, %s", head, d.field(f))
		}
		// A struct that offers nothing but a pointer's methods is never compared.
		if types.Comparable(t) && (len(fields)+len(values) > 0 || len(pointers) == 0) {
			d.addf("%s struct, comparable", head)
		}
	default:
		d.addf("%s %s", head, d.spell(under))
	}
	for _, m := range pointers {
		receiver := "*" + name
		if slices.ContainsFunc(values, func(v *types.Selection) bool { return v.Obj().Name() == m.Obj().Name() }) {
			receiver = name
		}
		d.addf("method (%s) %s%s", receiver, m.Obj().Name(), d.signature(m.Type().(*types.Signature)))
	}
}

// iface lists all methods on one line if users can implement t, so that one more
// changes that line.
func (d *describer) iface(head string, t *types.Interface) {
	var names []string
	for _, m := range exportedMethods(t) {
		names = append(names, m.Obj().Name())
		d.addf("%s, %s%s", head, m.Obj().Name(), d.signature(m.Type().(*types.Signature)))
	}
	switch {
	case !t.IsMethodSet():
		d.addf("%s, constraint %s", head, d.spell(t))
	case len(names) < t.NumMethods():
		d.addf("%s, unexported methods", head)
	default:
		d.addf("%s { %s }", head, strings.Join(names, ", "))
	}
}

func exportedMethods(t types.Type) []*types.Selection {
	all := slices.Collect(types.NewMethodSet(t).Methods())
	return slices.DeleteFunc(all, func(m *types.Selection) bool { return !m.Obj().Exported() })
}

// exportedFields returns the fields of s that users can select on outer, with those
// that come through a struct that is embedded under an unexported name.
func exportedFields(outer types.Type, s *types.Struct, seen map[*types.Struct]bool) (fields []*types.Var) {
	seen[s] = true
	for f := range s.Fields() {
		t := f.Type().Underlying()
		if p, ok := t.(*types.Pointer); ok {
			t = p.Elem().Underlying()
		}
		if selected, _, _ := types.LookupFieldOrMethod(outer, true, nil, f.Name()); f.Exported() && selected == f {
			fields = append(fields, f)
		} else if inner, ok := t.(*types.Struct); ok && f.Embedded() && !seen[inner] {
			fields = append(fields, exportedFields(outer, inner, seen)...)
		}
	}
	return fields
}
