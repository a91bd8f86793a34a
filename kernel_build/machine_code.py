"""From LLVM's language to an object file for each variant."""

from collections.abc import Collection
from typing import Any

from llvmlite import binding

from distsp.kernels.library import Variant, variants


def objects_of(module: Any, exported: Collection[str] = ()) -> list[bytes]:
    for function in module.functions:
        if not function.is_declaration and function.name not in exported:
            function.linkage = "internal"
    module.verify()
    return [_object_of(module.clone(), variant) for variant in variants()]


def _object_of(module: Any, variant: Variant) -> bytes:
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        variant.llvm_processor, variant.llvm_features, opt=3, reloc="pic", codemodel="small"
    )
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False  # as in Numba itself
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)
