"""Losses, trainers and logging. Every trainer works on a whole batch of models at once."""

from prefnet.learning.trainers.adam import AdamTrainer
from prefnet.learning.trainers.lbfgs import LBFGSTrainer
from prefnet.learning.trainers.levenberg_marquardt import LevenbergMarquardtTrainer
from prefnet.learning.trainers.optimizer import PolakRibiere
from prefnet.learning.trainers.polak_ribiere import PolakRibiereTrainer
from prefnet.learning.trainers.trainer import Trainer

__all__ = ["PolakRibiere"]

TRAINERS: dict[str, type[Trainer]] = {
    "polak-ribiere": PolakRibiereTrainer,
    "levenberg-marquardt": LevenbergMarquardtTrainer,
    "lbfgs": LBFGSTrainer,
    "adam": AdamTrainer,
}
