"""Numba's compiler, without the work whose results nobody would use.

Numba gives every function two wrappers, optimises it and makes machine code of it, and does the
last two again inside each caller. Here only what Python calls gets a wrapper and machine code, and
only a callee that is small enough to be inlined is optimised again.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import codegen, compiler, registry, types

from dstc.blocks.base._sealed_cache import INTERNALS, SealedCache

_WRAPPER = "_ZN7cpython"  # how the name of a function's wrapper for Python begins
_LONGEST_INLINED = 600  # lines of optimised LLVM code

_INTERNALS = INTERNALS | {
    registry.CPUDispatcher: "_numba_type_",
    type(registry.cpu_target): "target_context",
    compiler.Compiler: "compile_extra",
    codegen.JITCPUCodegen: "_library_class _function_pass_manager set_env",
    codegen.JITCodeLibrary: (
        "finalize _optimize_functions _finalize_final_module _get_module_for_linking"
    ),
}
if not all(hasattr(owner, name) for owner, names in _INTERNALS.items() for name in names.split()):
    raise ImportError("this Numba lacks internals that the quick compiler builds on")


def import_all() -> None:
    registry.cpu_target.target_context.refresh()


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A function for Python to call. Other kernels get a copy, which becomes part of them."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], cached: bool) -> None:
        options = options | {"no_cfunc_wrapper": True}
        self._inner = njit(**options, no_cpython_wrapper=True)(function)
        options |= {"nopython": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        if cached:
            self._cache = SealedCache(function)

    def __reduce__(self) -> str:
        """By name, as a function is."""
        return str(self.__qualname__)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._inner)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Numba's lock is held, so only this kernel and what it calls meet the changes."""
        generator = self.state.targetctx.codegen()
        set_env, is_defined = generator.set_env, generator._engine.is_symbol_defined
        generator._library_class = _Library
        generator.set_env = lambda name, env: is_defined(name) and set_env(name, env)
        try:
            return super().compile_extra(function)
        finally:
            vars(generator).pop("_library_class", None)
            vars(generator).pop("set_env", None)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of one function."""

    _for_python = _long = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                self._for_python = True
            elif not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)

    def finalize(self) -> None:
        callees = dict.fromkeys(self._linking_libraries)
        self._late = [each for each in callees if getattr(each, "_long", False)]
        self._linking_libraries: list[Any] = [each for each in callees if each not in self._late]
        super().finalize()

    def _finalize_final_module(self) -> None:
        module = self._final_module
        for callee in self._late:
            module.link_in(callee._get_module_for_linking(), preserve=True)
        if self._for_python:
            # Else the first build of a callee to be loaded would serve all, with its own rounding.
            for function in module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            super()._finalize_final_module()
        else:
            self._finalized, self._long = True, str(module).count("\n") > _LONGEST_INLINED
