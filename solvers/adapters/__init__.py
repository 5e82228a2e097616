"""Other libraries' models as problems. What is not known to be read rightly is refused."""
