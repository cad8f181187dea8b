"""JAX at its best on a CPU: float64, a device on each core, and XLA's faster settings."""

import os
from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from benchmarks.speed.measuring import cores

# XLA's defaults use 256-bit vectors at most, and dispatch each operation of a loop on its own.
XLA_FLAGS = (
    "--xla_cpu_prefer_vector_width=512",
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000",
)

Batched = Callable[[np.ndarray], np.ndarray]


def configure(tuned: bool = True, devices: int | None = None) -> None:
    """Call this before JAX computes anything."""
    os.environ["XLA_FLAGS"] = " ".join(XLA_FLAGS if tuned else ())
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", devices or cores())
    jax.config.update("jax_enable_x64", True)


def on_devices(function: Callable[[Array], Array], devices: int) -> Batched:
    """Compiled, with the batch split over the devices. It returns only when the work is done."""
    if devices > 1:
        mesh, split = Mesh(jax.devices()[:devices], "batch"), PartitionSpec("batch")
        function = jax.shard_map(
            function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False
        )
    compiled = jax.jit(function)
    return lambda vectors: np.asarray(compiled(vectors))
