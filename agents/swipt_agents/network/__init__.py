"""The shared-weight network, and the system model in torch that it reads and is trained on.

docs/network.md explains the network, and lists the symbols that these files use. In shapes, B is
the batch, N the subcarriers, K1 the IRs and K2 the ERs.
"""
