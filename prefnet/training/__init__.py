"""Losses, trainers and logging. Every trainer works on a whole batch of models at once."""

from prefnet.training.adam import AdamTrainer
from prefnet.training.lbfgs import LBFGSTrainer
from prefnet.training.levenberg_marquardt import LevenbergMarquardtTrainer
from prefnet.training.optimizer import PolakRibiere
from prefnet.training.polak_ribiere import PolakRibiereTrainer
from prefnet.training.trainer import Trainer

__all__ = ["PolakRibiere"]

TRAINERS: dict[str, type[Trainer]] = {
    "polak-ribiere": PolakRibiereTrainer,
    "levenberg-marquardt": LevenbergMarquardtTrainer,
    "lbfgs": LBFGSTrainer,
    "adam": AdamTrainer,
}
