"""The public interface of the installed eqf-torch, as plain data."""

import contextlib
import functools
import importlib
import inspect
import io
import re
from pathlib import Path

from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

PACKAGES = ["", ".filter", ".groups", ".symmetry", ".systems", ".recordings", ".training", ".scan"]
PACKAGES += [".reports", ".export"]
COMMANDS = {"eqf-run": "eqf_torch.cli.run", "eqf-export": "eqf_torch.cli.export"}


def parameters(function):
    """Each as "name", "*name" if it is keyword-only, and with "=default" if it has one."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        plain = isinstance(default, int | float | str | tuple | None)
        suffix = "" if default is parameter.empty else f"={default!r}" if plain else "=..."
        prefix = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "**", "VAR_KEYWORD": "**"}
        found.append(prefix.get(parameter.kind.name, "") + name + suffix)
    return found


def names():
    """Each exported name and public member, with its parameters if it is called."""
    found = {}
    for suffix in PACKAGES:
        package = importlib.import_module("eqf_torch" + suffix)
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value) if inspect.isfunction(value) else None
            if suffix == ".filter" or not inspect.isclass(value) or not _is_ours(value):
                continue
            if inspect.isfunction(value.__init__) or issubclass(value, tuple):
                found[path] = parameters(value)
            for member in {key for base in filter(_is_ours, value.__mro__) for key in vars(base)}:
                if not member.startswith("_"):
                    method = getattr(value, member)
                    found[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else None
    return dict(sorted(found.items()))


def _is_ours(kind):
    return kind.__module__.startswith("eqf_torch")


def flags(command):
    main = importlib.import_module(COMMANDS[command]).main
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["--help"])
    return sorted(set(re.findall(r"(?<![\w=-])--?[a-z][a-z-]*", text.getvalue())))


def c_names(header):
    """Each macro, enum constant, type and function of a header, with its value or its declaration.

    The fields of a struct are left out, since the header says to read them through its functions.
    """
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    found = dict(re.findall(r"^#define (\w+) *(.*?) *$", code, re.MULTILINE))
    for constants in re.findall(r"\benum \{(.*?)\}", code, re.DOTALL):
        found |= dict(map(str.strip, constant.split("=")) for constant in constants.split(","))
    found |= dict.fromkeys(re.findall(r"^\} (\w+);", code, re.MULTILINE), "struct")
    found |= {name: kind for kind, name in re.findall(r"^typedef (\w+) (\w+);", code, re.MULTILINE)}
    for function in re.finditer(r"^\w[\w *]*?(\w+)\([^;]*\);", code, re.MULTILINE):
        found[function[1]] = " ".join(function[0].split())
    return found


def exported_names(layer):
    """In float, as for a board. `export_c` would also run the filter for its self-test, which takes far longer."""
    from eqf_torch.export.folder import library

    return c_names(library(layer, "mine", True)[0])


def config_choices():
    folder = Path(importlib.import_module("eqf_torch.configs").__file__).parent
    files = sorted(folder.glob("*/*.yaml"))
    return [f"{file.parent.name}={file.stem}" for file in files if file.stem != "base"]


@functools.cache
def config_keys(choice):
    """The keys within the chosen group, or all of them for an experiment or for no choice."""
    with initialize_config_module("eqf_torch.configs", version_base="1.3"):
        config = OmegaConf.to_container(compose("train", [choice] if choice else []))
    group = choice.partition("=")[0]
    return sorted(_keys({group: config[group]} if group in config else config))


def _keys(node, prefix=""):
    for key, value in node.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
