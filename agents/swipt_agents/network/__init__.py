"""The shared-weight network, and the model in torch that it reads and climbs."""
