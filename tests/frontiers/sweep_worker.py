"""One of two processes with two CPU devices each. Usage: sweep_worker RANK PORT OUTPUT.npz"""

import functools
import sys

import jax
import numpy as np
from jax._src.lib import _jax
from jax.sharding import Mesh

from tests.frontiers.sweep_problem import MU, gradient, markets, solved

LOOPBACK = "127.0.0.1"


def join(rank, port):
    # Gloo would listen at the host's own address, and JAX has no setting for that.
    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname=LOOPBACK
    )
    address = f"{LOOPBACK}:{port}"
    jax.distributed.initialize(
        address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def main(rank, port, output):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    join(rank, port)

    calls = []
    found = dict(solved(markets(), progress=lambda done, total: calls.append(done)).table().items())
    found |= {"progress": calls, "few": solved(markets(MU[:3])).std, "gradient": gradient()}
    try:
        solved(markets(MU + rank / 100))
    except ValueError as error:
        found["disagreement"] = str(error)
    if rank == 0:
        one_host = Mesh(np.array(jax.local_devices())[:, None], ("a", "b"))
        found["one_host"] = solved(markets(), mesh=one_host).std
    np.savez(output, **found)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
