"""The ways in which a person meets a study: the terminal, the page and plots."""
