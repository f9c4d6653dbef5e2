"""How a network is trained. Every network carries a recipe of its own as its default."""

from typing import Literal

from pydantic import Field, PositiveInt

from jaxaad._settings import Settings


class Training(Settings):
    loss: str = Field("pcc", description="The loss, unless the run names its own.")
    window_s: float = Field(5.0, gt=0, description="Length of the random crops.")
    batch_size: PositiveInt = Field(64, description="Crops in a step.")
    steps_per_epoch: PositiveInt | Literal["auto"] = Field(
        "auto", description="Steps between validations. `auto` covers the data once, in at least 20 steps."
    )
    epochs: PositiveInt = Field(100, description="Most epochs.")
    patience: PositiveInt = Field(10, description="Epochs without a better validation loss before stopping.")
    learning_rate: float = Field(1e-3, gt=0, description="AdamW's learning rate.")
    weight_decay: float = Field(0.0, ge=0, description="AdamW's decoupled weight decay.")
    group_size: PositiveInt | Literal["auto"] = Field(
        "auto", description="Folds that train at once under `vmap`. Results do not depend on it."
    )

    def window(self, rate: float) -> int:
        return round(self.window_s * rate)
