"""The optimum of a trained model over a problem, with no questions asked."""
