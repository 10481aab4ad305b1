package main

import (
	"fmt"
	"go/types"
	"iter"
	"path"
	"strings"
)

var chanWords = map[types.ChanDir]string{types.SendRecv: "chan", types.SendOnly: "chan<-", types.RecvOnly: "<-chan"}

// spell writes a type as [types.TypeString] does, but without the names of
// parameters and type parameters, which may change.
func (d *describer) spell(t types.Type) string {
	switch t := t.(type) {
	case *types.Named:
		return d.qualified(t.Origin().Obj(), t.TypeArgs())
	case *types.Alias:
		return d.qualified(t.Origin().Obj(), t.TypeArgs())
	case *types.TypeParam:
		return fmt.Sprintf("$%d", t.Index())
	case *types.Pointer:
		return "*" + d.spell(t.Elem())
	case *types.Slice:
		return "[]" + d.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.spell(t.Elem()))
	case *types.Map:
		return "map[" + d.spell(t.Key()) + "]" + d.spell(t.Elem())
	case *types.Chan:
		return chanWords[t.Dir()] + " " + d.spell(t.Elem())
	case *types.Signature:
		return "func" + d.signature(t)
	case *types.Struct:
		return "struct{" + join(t.Fields(), d.field) + "}"
	case *types.Interface:
		methods := join(t.ExplicitMethods(), func(m *types.Func) string { return m.Name() + d.signature(m.Signature()) })
		return "interface{" + strings.Trim(join(t.EmbeddedTypes(), d.spell)+", "+methods, ", ") + "}"
	default:
		return types.TypeString(t, d.nameOf)
	}
}

func (d *describer) field(f *types.Var) string {
	if f.Embedded() {
		return "embedded " + d.spell(f.Type())
	}
	return f.Name() + " " + d.spell(f.Type())
}

func (d *describer) signature(s *types.Signature) string {
	params := join(s.Params().Variables(), func(v *types.Var) string {
		if s.Variadic() && v == s.Params().At(s.Params().Len()-1) {
			return "..." + d.spell(v.Type().(*types.Slice).Elem())
		}
		return d.spell(v.Type())
	})
	results := join(s.Results().Variables(), func(v *types.Var) string { return d.spell(v.Type()) })
	if s.Results().Len() > 1 {
		results = "(" + results + ")"
	}
	return strings.TrimSpace(d.typeParams(s.TypeParams()) + "(" + params + ") " + results)
}

func (d *describer) typeParams(list *types.TypeParamList) string {
	return bracket(join(list.TypeParams(), func(p *types.TypeParam) string { return d.spell(p) + " " + d.spell(p.Constraint()) }))
}

// qualified names a type, and has it described if it is from one of the module's
// public packages.
func (d *describer) qualified(obj *types.TypeName, args *types.TypeList) string {
	name, pkg := obj.Name()+bracket(join(args.Types(), d.spell)), obj.Pkg()
	if pkg != nil && strings.HasPrefix(pkg.Path()+"/", d.module+"/") && !isInternal(pkg.Path()) {
		d.reach(obj)
	}
	if pkg == nil || pkg == d.pkg {
		return name
	}
	return d.nameOf(pkg) + "." + name
}

// nameOf shortens the module's own paths. Others stay whole, since a new major
// version of a dependency changes the type.
func (d *describer) nameOf(pkg *types.Package) string {
	if pkg.Path() == d.module {
		return path.Base(d.module)
	}
	return strings.TrimPrefix(pkg.Path(), d.module+"/")
}

func join[T any](items iter.Seq[T], spell func(T) string) string {
	var words []string
	for item := range items {
		words = append(words, spell(item))
	}
	return strings.Join(words, ", ")
}

func bracket(list string) string {
	if list == "" {
		return ""
	}
	return "[" + list + "]"
}
