"""What a person is asked, what they say, and what follows from it."""
