"""Every public name is described in full, and every type that it hands over can be imported."""

import ast
import dataclasses
import inspect
import pkgutil
import re
import runpy
import typing
from types import SimpleNamespace

import msgspec
import pytest

import quayline
from agents import messages
from tests.support import ROOT

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "docs/generate")
    api = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/generate/api.py")))


def function_faults(function, docstring):
    parameters = list(api.parameters_of(function))
    if list(docstring.args) != parameters:
        yield f"Args must describe {parameters}, and not {list(docstring.args)}"
    if api.annotations_of(function)["return"] is not type(None) and not docstring.returns:
        yield "it has no Returns"
    for error in re.findall(r"^ +raise (?:\w+\.)*([A-Z]\w+)", inspect.getsource(function), re.M):
        if error not in docstring.raises:
            yield f"Raises lacks {error}"


def faults(thing):
    docstring = api.docstring_of(thing)
    # A dataclass with no docstring is given its signature as one.
    if not docstring.text.endswith("."):
        yield "it needs a docstring that begins with whole sentences"
    if inspect.isroutine(thing):
        yield from function_faults(thing, docstring)
    if not isinstance(thing, type):
        return
    fields = set(api.fields_of(thing))
    if constructor := api.constructor_of(thing):
        yield from function_faults(constructor, docstring)
        fields |= set(re.findall(r"self\.([a-z]\w*)(?: =|:|,)", inspect.getsource(constructor)))
    for field in sorted(fields - {*docstring.attributes, *docstring.args}):
        yield f"Attributes lacks {field}"
    if issubclass(thing, msgspec.Struct) or dataclasses.is_dataclass(thing):
        for field in sorted(docstring.attributes.keys() - fields - {"version"}):
            yield f"Attributes has {field}, which is no field"
    for name, member in api.members_of(thing).items():
        yield from (f"{name}: {fault}" for fault in faults(member))


def test_every_parameter_field_result_and_error_is_described():
    found = [f"{name}: {fault}" for name, thing in api.PUBLIC.items() for fault in faults(thing)]
    assert not found, "\n".join(found)


def test_a_docstring_that_leaves_things_out_is_caught():
    def moor(vessel: str, quay: str) -> float:
        """Moor a vessel.

        Args:
            vessel: Its name.
        """
        raise ValueError

    moor.__module__ = "quayline"
    assert list(faults(moor)) == [
        "Args must describe ['vessel', 'quay'], and not ['vessel']",
        "it has no Returns",
        "Raises lacks ValueError",
    ]


def annotations_in(thing):
    if isinstance(thing, property):
        thing = thing.fget
    if not isinstance(thing, type):
        yield from api.annotations_of(thing).values()
        return
    yield from thing.__bases__
    yield from (field.annotation for field in api.fields_of(thing).values())
    for member in filter(None, [api.constructor_of(thing), *api.members_of(thing).values()]):
        yield from annotations_in(member)


def classes_in(annotation):
    kind = typing.get_origin(annotation) or annotation
    if isinstance(kind, type) and api.is_ours(kind):
        yield kind
    for inner in annotation if isinstance(annotation, list) else typing.get_args(annotation):
        yield from classes_in(inner)


def test_every_type_that_a_public_name_mentions_is_public():
    hidden = {
        f"{kind.__module__}.{kind.__name__}, in {name}"
        for name, thing in api.PUBLIC.items()
        for kind in classes_in(list(annotations_in(thing)))
        if api.PUBLIC.get(kind.__name__) is not kind and not kind.__name__.endswith("Env")
    }
    assert not hidden, "Add these to quayline/_public.py."


def test_every_message_is_public():
    kinds = {
        name
        for name, kind in vars(messages).items()
        if isinstance(kind, type) and issubclass(kind, quayline.Message)
    }
    assert not kinds - api.PUBLIC.keys()


def test_no_public_name_clashes_with_another_or_with_a_subpackage():
    imports = ast.walk(ast.parse((ROOT / "quayline/_public.py").read_bytes()))
    names = [node.name for node in imports if isinstance(node, ast.alias)]
    names += [module.name for module in pkgutil.iter_modules(quayline.__path__)]
    assert not {name for name in names if names.count(name) > 1}


@pytest.mark.parametrize("package", ["agents", "broker", "quayline", "scenarios"])
def test_no_error_bypasses_the_common_base(package):
    """The errors of sumo_net, which knows no other package, reach users as one of these."""
    direct = r"^class (\w+)\((?:Exception|(?:Value|Runtime|OS|Key|Type)Error)\)"
    found = {
        name
        for path in (ROOT / package).rglob("*.py")
        for name in re.findall(direct, path.read_text("utf-8"), re.M)
    }
    assert found <= {"QuaylineError"}


def test_every_public_name_is_described_on_exactly_one_page():
    headings = re.findall(r"^## `(\w+)`", "".join(api.pages().values()), re.M)
    assert sorted(headings) == sorted(api.PUBLIC)
