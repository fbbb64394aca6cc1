"""The models that Cursor serves. Only its own agent can reach them."""

from skilltrial.api import ModelInfo, Provider


class CursorModels(Provider):
    label = "Cursor"
    protocols = ("cursor",)
    models = (ModelInfo(id="composer-2.5", name="Cursor Composer 2.5"),)
    harnesses = judge_harnesses = ("cursor",)
