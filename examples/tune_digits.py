"""Tune a small network for accuracy and size through Optuna, steered by your answers.

    python examples/tune_digits.py              # on a local page
    prefnet solve examples/tune_digits.py       # in the terminal

Each trial starts from other weights, so its accuracy is noisy. The digits come with scikit-learn.
"""

import warnings

import optuna
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import prefnet

pixels, digits = load_digits(return_X_y=True)
train_x, test_x, train_y, test_y = train_test_split(pixels / 16, digits, random_state=0)


def objective(trial: optuna.Trial) -> tuple[float, int]:
    solver = trial.suggest_categorical("solver", ["adam", "sgd"])
    network = MLPClassifier(
        [trial.suggest_int("width", 2, 64, log=True)],
        trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        solver=solver,
        learning_rate_init=trial.suggest_float("rate", 1e-4, 1, log=True),
        momentum=trial.suggest_float("momentum", 0, 0.95) if solver == "sgd" else 0,
        max_iter=15,
        random_state=trial.number,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(train_x, train_y)
    trial.set_user_attr("training loss", float(network.loss_))
    weights = sum(layer.size for layer in (*network.coefs_, *network.intercepts_))
    return 100 * network.score(test_x, test_y), weights


def problem() -> prefnet.Problem:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    tuned = optuna.create_study(
        storage="sqlite:///digits.db",
        study_name="digits",
        directions=["maximize", "minimize"],
        load_if_exists=True,
    )
    with warnings.catch_warnings(action="ignore"):  # Optuna calls this experimental
        tuned.set_metric_names(["accuracy (%)", "weights"])
    return prefnet.Problem.from_optuna(tuned, objective, budget=40, noisy=True)


if __name__ == "__main__":
    result = prefnet.serve(prefnet.Study(problem(), rounds=3))
    print(result, result and result.variables)
