"""How kernels are compiled to machine code, and where that code is kept."""

from msdcore.compiling.kernels import CompileError, fused, inner, kernel

__all__ = ["CompileError", "fused", "inner", "kernel"]
