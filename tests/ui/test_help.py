"""What `--help` says of the built-in names."""

import re

from prefnet.models.spec import NAMES


def test_the_help_of_train_names_every_model(cli):
    assert set(NAMES) <= set(re.findall(r"\w+", cli("train", "--help").out))
