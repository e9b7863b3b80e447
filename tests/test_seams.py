"""No package reads, writes or imports another's private names.

An object's class is found from annotations, constructors and copies. Where it cannot be, a name
that a package within reach defines counts as that package's, even if the user has one of its own.
"""

import ast
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = {"_core", "_runtime", "_migrations"}
# A named tuple's public members.
TUPLE_NAMES = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
ONESELF = {"self", "cls", "super()", "type(self)"}
BY_NAME = {"getattr", "setattr", "hasattr", "delattr"}
COPIES = {"copy.copy", "copy.deepcopy", "type"}
THIRD_PARTY = "third party"


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in TUPLE_NAMES


def package_of(module):
    return [*module.split("."), ""][1]


class Module:
    def __init__(self, name, text):
        self.name = name.removesuffix(".__init__")
        self.package = package_of(self.name)
        self.tree = ast.parse(text)
        #: The dotted name of all that is imported, with the line, and the same by local name.
        self.imports, self.names = [], {}
        for node in ast.walk(self.tree):
            for child in ast.iter_child_nodes(node):
                child.parent = node
            node.module_of = self
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.imports.append((alias.name, node.lineno))
                    top = alias.name.partition(".")[0]
                    self.names[alias.asname or top] = alias.name if alias.asname else top
            elif isinstance(node, ast.ImportFrom):
                base = name.split(".")[: -node.level] if node.level else []
                for alias in node.names:
                    dotted = ".".join(filter(None, [*base, node.module, alias.name]))
                    self.imports.append((dotted, node.lineno))
                    self.names[alias.asname or alias.name] = dotted
        kinds = ast.ClassDef | ast.FunctionDef
        self.defined = {node.name: node for node in self.tree.body if isinstance(node, kinds)}


def enclosing(node, kind):
    while (node := getattr(node, "parent", None)) is not None:
        if isinstance(node, kind):
            yield node


def members(kind):
    """Each name that a class defines or assigns on `self`, with the node that does so."""
    for node in kind.body:
        if isinstance(node, ast.FunctionDef):
            yield node.name, node
        for target in getattr(node, "targets", [getattr(node, "target", None)]):
            if isinstance(target, ast.Name):
                yield target.id, target
    for node in ast.walk(kind):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and getattr(node.value, "id", None) == "self":
            yield node.attr, node


def accesses(tree):
    """`(object, name)` for `x.name`, `getattr(x, "name")` and its kin, and `vars(x)["name"]`."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value, name):
                yield value, name
            case ast.Call(ast.Name(call), [value, ast.Constant(str(name)), *_]) if call in BY_NAME:
                yield value, name
            case ast.Subscript(
                ast.Call(ast.Name("vars"), [value]) | ast.Attribute(value, "__dict__"),
                ast.Constant(str(name)),
            ):
                yield value, name


class Program:
    """What an expression stands for is a set of classes, functions, modules and `THIRD_PARTY`.
    A class stands for its instances too. The empty set is "not known"."""

    def __init__(self, sources):
        modules = (Module(name, text) for name, text in sources.items())
        self.modules = {module.name: module for module in modules}
        self._open = set()

    @cached_property
    def members(self):
        trees = (module.tree for module in self.modules.values())
        classes = (n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
        return {kind: list(members(kind)) for kind in classes}

    @cached_property
    def owners(self):
        owners = defaultdict(set)
        for kind, found in self.members.items():
            for name, _ in found:
                owners[name].add(kind.module_of.package)
        return owners

    def reach(self, package):
        """The packages whose objects it can meet: those that it imports, directly or not."""
        found = [package]
        for each in found:
            own = (module for module in self.modules.values() if module.package == each)
            names = (name for module in own for name, _ in module.imports)
            found += {package_of(n) for n in names if n.startswith("botbeam.")} - set(found)
        return set(found)

    def trespasses(self):
        found = set()
        for module in self.modules.values():
            own = {module.package, *SHARED}
            others = self.reach(module.package) - own
            for name, line in module.imports:
                top, *parts = name.split(".")
                foreign = top == "botbeam" and package_of(name) not in own
                if foreign and any(map(is_private, parts)):
                    found.add(f"{module.name}:{line} imports {name}")
            for value, name in accesses(module.tree):
                if not is_private(name) or ast.unparse(value) in ONESELF:
                    continue
                use = f"{module.name}:{value.lineno} uses {ast.unparse(value)[-40:]}.{name}"
                if kinds := self.meaning(value):
                    if packages := {p for kind in kinds for p in self.homes(kind, name)} - own:
                        found.add(f"{use} of {', '.join(sorted(packages))}")
                elif packages := self.owners[name] & others:
                    hint = "; if not, annotate it" * (module.package in self.owners[name])
                    found.add(f"{use} of {', '.join(sorted(packages))}{hint}")
        return sorted(found)

    def homes(self, kind, name):
        """The package of the object's class and, if the name is inherited, that of its base."""
        if kind is THIRD_PARTY:
            return set()
        if isinstance(kind, Module):
            return {kind.package}
        return {node.module_of.package for node in [kind, *self.definitions(kind, name)[:1]]}

    def definitions(self, kind, name):
        if own := [node for member, node in self.members.get(kind, ()) if member == name]:
            return own
        bases = (base for node in getattr(kind, "bases", ()) for base in self.meaning(node))
        return [node for base in bases for node in self.definitions(base, name)]

    def meaning(self, node):
        # `x = x.copy()` would otherwise go round for ever.
        if node in self._open:
            return set()
        self._open.add(node)
        found = self._meaning(node)
        self._open.remove(node)
        return found

    def _meaning(self, node):
        match node:
            case ast.Name("self" | "cls" | "Self"):
                return set(list(enclosing(node, ast.ClassDef))[:1])
            case ast.Name(name):
                return self.variable(node, name)
            case ast.Attribute(value, name):
                return {x for kind in self.meaning(value) for x in self.attribute(kind, name)}
            case ast.Call(function, [value, *_]) if ast.unparse(function) in COPIES:
                return self.meaning(value)
            case ast.Call(ast.Attribute(value, "__new__")):
                return self.meaning(value)
            case ast.Call(function):
                return {x for kind in self.meaning(function) for x in self.result(kind)}
            case ast.BinOp(left, ast.BitOr(), right) | ast.IfExp(_, left, right):
                return self.meaning(left) | self.meaning(right)
            case ast.NamedExpr(_, value) | ast.Subscript(ast.Name("type"), value):
                return self.meaning(value)
            case ast.Constant(str(name)):
                return self.lookup(node.module_of, name)
        return set()

    def result(self, called):
        """Another library's function may hand back one of our objects."""
        if isinstance(called, ast.FunctionDef):
            return self.meaning(called.returns)
        return {called} if isinstance(called, ast.ClassDef) else set()

    def attribute(self, kind, name):
        if kind is THIRD_PARTY:
            return {THIRD_PARTY}
        if isinstance(kind, Module):
            return self.imported(f"{kind.name}.{name}")
        return {x for node in self.definitions(kind, name) for x in self.bound(node)}

    def variable(self, node, name):
        for function in enclosing(node, ast.FunctionDef):
            bindings = [
                each
                for each in ast.walk(function)
                if (getattr(each, "arg", None) == name and isinstance(each, ast.arg))
                or (getattr(each, "id", None) == name and isinstance(each.ctx, ast.Store))
            ]
            if bindings:
                return {x for binding in bindings for x in self.bound(binding)}
        return self.lookup(node.module_of, name)

    def bound(self, node):
        """What a method, an argument or the target of an assignment holds."""
        if isinstance(node, ast.FunctionDef):
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            return self.meaning(node.returns) if is_property else {node}
        source = node if isinstance(node, ast.arg) else node.parent
        if isinstance(source, ast.arg | ast.AnnAssign):
            return self.meaning(source.annotation)
        if isinstance(source, ast.Assign | ast.NamedExpr):
            return self.meaning(source.value)
        return set()

    def lookup(self, module, name):
        if name in module.defined:
            return {module.defined[name]}
        return self.imported(module.names[name]) if name in module.names else set()

    def imported(self, dotted):
        home, _, name = dotted.rpartition(".")
        if dotted in self.modules:
            return {self.modules[dotted]}
        if home in self.modules:
            return self.lookup(self.modules[home], name)
        # `Any` and its like say nothing.
        return set() if home in ("typing", "collections.abc") else {THIRD_PARTY}


def test_no_package_uses_anothers_private_names():
    sources = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in ROOT.glob("botbeam/**/*.py")
    }
    found = Program(sources).trespasses()
    assert not found, "\n".join(found)


LOW = """
_LIMIT = 1

class Store:
    def __init__(self):
        self._rows = self._state = []

    def _hook(self): ...
"""
HIGH = """
import copy
from typing import Any
from ax import Client
from botbeam.low import store as module
from botbeam.low.store import Store

class Child(Store): ...

class Loop(Store):
    def __init__(self, store: Store):
        self._state = []
        self.store = store

    def step(self, store: Store, loop: "Loop", child: Child, client: Client, unknown: Any):
        {}
"""


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("store._rows", 1),
        ("store._new = 1", 1),
        ("unknown._hook()", 1),
        ("child._rows", 1),
        ("getattr(unknown, '_rows', None)", 1),
        ("setattr(store, '_rows', [])", 1),
        ("vars(store)['_rows']", 1),
        ("module._LIMIT", 1),
        ("from botbeam.low.store import _LIMIT", 1),
        ("from ..low.store import _LIMIT", 1),
        # Both packages have a `_state`.
        ("store._state", 1),
        ("self.store._state", 1),
        ("other = Store(); other._state", 1),
        ("unknown._state", 1),
        ("loop._state", 0),
        ("other = copy.copy(self); other._state", 0),
        ("client._state", 0),
        ("self._hook(); super()._hook()", 0),
        ("store._replace(); store.__class__", 0),
        ("from botbeam._core.checks import check_number", 0),
    ],
)
def test_the_check_tells_a_trespass_from_a_fair_use(line, count):
    program = Program({"botbeam.low.store": LOW, "botbeam.high.loop": HIGH.format(line)})
    assert len(program.trespasses()) == count
