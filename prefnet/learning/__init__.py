"""From judgments to a fitted model: data, likelihoods, trainers and pooling."""
