"""Has LLVM optimise a kernel once, as a whole.

Numba optimises every function and makes machine code for it, each time together with all that it
calls. That is half of its work, and is thrown away, since only the entry function's copy ever runs.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from graphlib import TopologicalSorter
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, types

#: Numba's passes for what no kernel has: such as `with`, closures and array expressions.
_IDLE_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "inline_inlinables",
    "dead_branch_prune",
    "rewrite_semantic_constants",
}


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        if self.state.flags.no_cpython_wrapper:
            return super().compile_extra(function)
        with _remembering_arithmetic(self.state.typingctx):
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        state = self.state
        kind = _Part if state.flags.no_cpython_wrapper else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [p for p in pipeline.passes if p[0].name() not in _IDLE_PASSES]
            pipeline.finalize()
        return pipelines


@contextmanager
def _remembering_arithmetic(typing_context: Any) -> Iterator[None]:
    """Numba would search all its templates for the type of every sum and comparison anew."""
    resolve, known = typing_context.resolve_function_type, {}
    scalars = types.Number, types.Boolean, types.EnumMember

    def remembering(function: Any, arguments: Any, keywords: Any) -> Any:
        on_scalars = not keywords and all(isinstance(each, scalars) for each in arguments)
        if not (on_scalars and isinstance(function, types.Function)):
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    typing_context.resolve_function_type = remembering
    try:
        yield
    finally:
        typing_context.resolve_function_type = resolve


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """The code of a function that only a kernel calls. It stays as Numba wrote it."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # Keep it out of its callers' way.
                function.attributes.add("cold")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Numba asks this of `codegen`, but there is no machine code to put it in."""


class _Whole(_Library):
    """The code of an entry function, with all its parts."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        callees: dict[Any, list[Any]] = {}
        unseen = list(self._linking_libraries)
        while unseen:
            if (library := unseen.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _Part) else []
                unseen += callees[library]
        # Callers go first, because the linker drops a function that nothing has called yet.
        self._linking_libraries = list(TopologicalSorter(callees).static_order())[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        with suppress(AttributeError, TypeError):  # Numba's own way, below, only takes longer.
            options = llvm.create_pipeline_tuning_options(speed_level=2)
            options.loop_vectorization, options.loop_unrolling = True, False
            builder = llvm.create_pass_builder(self._codegen._tm, options)
            builder.getModulePassManager().run(self._final_module, builder)
            return
        super()._optimize_final_module()
