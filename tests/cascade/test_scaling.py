"""Devices and hosts change no cascade."""

import json
import os
import socket
import subprocess
import sys

import pytest

SCRIPT = """
import hashlib, json, sys, jax, numpy as np
if len(sys.argv) > 1:
    address, rank = sys.argv[1], int(sys.argv[2])
    jax.distributed.initialize(address, num_processes=2, process_id=rank, coordinator_bind_address=address)
import proposal_jax as pj
from tests.cascade.worlds import CRYSTAL, crystal
photons = pj.Particles(np.geomspace(0.1, 30, 70_001))
options = {"seed": 7, "record": pj.RecordDeposit(CRYSTAL), "distributed": jax.process_count() > 1}
spectrum = crystal().reduce(photons, pj.Histogram(lambda shower: shower.deposit, np.arange(31)), **options)
deposit = crystal().run(photons, **options).deposit
assert (spectrum.counts == np.histogram(deposit, np.arange(31))[0]).all()
print(json.dumps([jax.device_count(), hashlib.sha256(deposit.tobytes()).hexdigest()]))
"""


def outputs(*arguments, devices=1):
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    command = [sys.executable, "-c", SCRIPT]
    workers = [subprocess.Popen([*command, *own], env=environment, stdout=subprocess.PIPE) for own in arguments]
    try:
        return [json.loads(worker.communicate(timeout=300)[0].splitlines()[-1]) for worker in workers]
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.slow
def test_two_devices_and_two_processes_give_the_bits_of_one():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    ((_, digest),) = outputs([])
    assert outputs([], devices=2) + outputs([address, "0"], [address, "1"]) == 3 * [[2, digest]]
