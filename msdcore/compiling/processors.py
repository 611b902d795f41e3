"""Which machine code this processor can run."""

import hashlib
from contextlib import suppress
from functools import cache

import numba
from llvmlite import binding as llvm

# LLVM's names. `x86-64-v3` has AVX2 and fused multiply-add; `generic` runs on any processor of the architecture.
_V3_FEATURES = ("avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sse4.2", "xsave")


def portable_processors() -> list[str]:
    """Those of LLVM's processor levels that this machine can run, fastest first."""
    features = set(_features().split(","))
    return ["x86-64-v3", "generic"] if all(f"+{name}" in features for name in _V3_FEATURES) else ["generic"]


@cache
def processor_tags() -> list[str]:
    """Names for the builds that run here: first the one that numba would make now, then the portable ones."""
    own = _tag(numba.config.CPU_NAME or llvm.get_host_cpu_name(), _features())
    return list(dict.fromkeys([own, *(_tag(name, "") for name in portable_processors())]))


def _features() -> str:
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features()
        return ",".join(f"+{name}" for name in sorted(features) if features[name] and _is_allowed(name))
    return ""


def _is_allowed(feature: str) -> bool:
    return bool(numba.config.ENABLE_AVX) or not feature.startswith("avx")


def _tag(name: str, features: str) -> str:
    return f"{name}-{hashlib.sha256(f'{llvm.get_process_triple()} {features}'.encode()).hexdigest()[:8]}"
