"""A user's code on its way to workers, which need not have the user's files."""

import dis
import io
import sys
from importlib.util import find_spec
from types import CodeType
from typing import Any, NamedTuple

from analytic.plugins import USER_MODULE
from scenarios.process import UnsendableError, unpacked


class Parcel(NamedTuple):
    data: bytes
    #: The modules that its functions import only when they are called.
    imports: list[str]

    def opened(self) -> Any:
        for name in self.imports:
            if not _is_importable(name):
                raise UnsendableError(f"they have no module named {name}")
        return unpacked(self.data)


def parcel(thing: Any) -> Parcel:
    """It may be a lambda or a closure."""
    import cloudpickle  # type: ignore[import-untyped]

    for name, module in list(sys.modules.items()):
        if name.startswith(USER_MODULE):
            cloudpickle.register_pickle_by_value(module)
    imports: set[str] = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, CodeType):
                steps = dis.get_instructions(part)
                imports.update(s.argval.split(".")[0] for s in steps if s.opname == "IMPORT_NAME")
            return super().reducer_override(part)

    try:
        Pickler(file := io.BytesIO()).dump(thing)
    except Exception as error:
        raise UnsendableError(str(error)) from None
    return Parcel(file.getvalue(), sorted(filter(_is_importable, imports)))


def _is_importable(name: str) -> bool:
    return bool(name) and (name in sys.modules or find_spec(name) is not None)
