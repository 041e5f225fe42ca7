"""An ONNX export takes seconds for each round of the network, and all rounds are the same code."""

from swipt_agents.sb3.shared_weights import shared_actor


def keep_first_rounds(model, count):
    if (actor := shared_actor(model.policy)) is not None:
        del actor.network.rounds[count:]
        if hasattr(actor.network, "beamformer"):
            del actor.network.beamformer.controllers[count:]
