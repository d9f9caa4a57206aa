"""Models by name."""

from typing import Any

from bench import discovery
from models.contract import Model


def load_model(name: str) -> Model[Any]:
    model: Model[Any] = discovery.load("model", name)
    return model
