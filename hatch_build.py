"""Builds a wheel whose only import name is `spectraq`.

The repository keeps `sim` and its siblings at the top level. Installed there, they would collide
with users' own modules, so the wheel gets a copy of them under `spectraq`, with its imports
rewritten. Every line keeps its number. An editable install uses the repository as it is.
"""

import ast
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeGuard

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PARENT = "spectraq"
NESTED = ("analytic", "scenarios", "sim", "validation")

_NAME = rf"(?:{'|'.join(NESTED)})"
_IMPORT_IN_TEXT = re.compile(rf"(?:^|[;\n])\s*(?:from {_NAME}[\w.]* import|import {_NAME})\b")
_DOTTED_NAME = re.compile(rf"({_NAME})\.(\w*)[\w.:]*")
_IMPORTERS = ("import_module", "__import__", "find_spec", "files", "PackageLoader")


class NestingHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._staging = TemporaryDirectory()
        if version != "editable":
            package = Path(self._staging.name, PARENT)
            nest(Path(self.root), package)
            build_data["force_include"][str(package)] = PARENT

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._staging.cleanup()


def nest(repository: Path, package: Path) -> None:
    """Copy the source to `package`. Raises ValueError if the copy would not stand alone."""
    litter = shutil.ignore_patterns("__pycache__", ".*")
    shutil.copytree(repository / PARENT, package, ignore=litter)
    for name in NESTED:
        if (package / name).exists() or (package / f"{name}.py").exists():
            raise ValueError(f"{PARENT}.{name} is where the wheel puts {name}/. Rename the module.")
        shutil.copytree(repository / name, package / name, ignore=litter)
    survivors = []
    for file in sorted(package.rglob("*.py")):
        source = rewritten(file.read_bytes())
        file.write_bytes(source)
        survivors += [
            f"{file.relative_to(package)}, line {node.lineno}: {ast.unparse(node)}"
            for node in _top_level_references(ast.parse(source), package)
        ]
    if survivors:
        raise ValueError(
            "These name a top-level package that the wheel does not have. Use an import "
            "statement, and take a module's name from its __name__.\n" + "\n".join(survivors)
        )


def rewritten(source: bytes) -> bytes:
    """The source with every import of a nested package, at any depth, sent through the parent."""
    lines = source.splitlines(keepends=True)
    imports = [node for node in ast.walk(ast.parse(source)) if _imports_nested(node)]
    for node in sorted(imports, key=lambda node: (node.lineno, node.col_offset), reverse=True):
        line = lines[node.lineno - 1]
        before, rest = line[: node.col_offset], line[node.col_offset :]
        if isinstance(node, ast.ImportFrom):
            rest = re.sub(rb"^from\s+(?=\w)", f"from {PARENT}.".encode(), rest)
        elif node.end_lineno == node.lineno:
            rest = "; ".join(map(_import, node.names)).encode() + line[node.end_col_offset :]
        lines[node.lineno - 1] = before + rest
    return b"".join(lines)


def _import(alias: ast.alias) -> str:
    top = alias.name.partition(".")[0]
    if top not in NESTED:
        return f"import {ast.unparse(alias)}"
    if alias.asname:
        return f"import {PARENT}.{ast.unparse(alias)}"
    return f"import {PARENT}.{alias.name}; from {PARENT} import {top}"  # `import a.b` binds `a`.


def _imports_nested(node: ast.AST) -> TypeGuard[ast.Import | ast.ImportFrom]:
    match node:
        case ast.Import(names=aliases):
            return any(alias.name.partition(".")[0] in NESTED for alias in aliases)
        case ast.ImportFrom(module=str(module), level=0):
            return module.partition(".")[0] in NESTED
    return False


def _top_level_references(tree: ast.AST, package: Path) -> Iterator[ast.stmt | ast.expr]:
    """Imports that were not rewritten, and strings that name a module or import one."""
    for node in ast.walk(tree):
        match node:
            case ast.Import() | ast.ImportFrom() if _imports_nested(node):
                yield node
            case ast.Constant(value=str(text)) if _names_module(text, package):
                yield node
            case ast.Call(func=function, args=[ast.Constant(value=name), *_]) if name in NESTED:
                if ast.unparse(function).rpartition(".")[2] in _IMPORTERS:
                    yield node


def _names_module(text: str, package: Path) -> bool:
    """True of "sim.engines" and of the prefix "sim.", but not of a file's name such as "sim.py"."""
    if dotted := _DOTTED_NAME.fullmatch(text):
        module = package.joinpath(*dotted.groups())
        return module.is_dir() or module.with_suffix(".py").is_file()
    return bool(_IMPORT_IN_TEXT.search(text))
