"""From a file to a problem, by way of a person who sees how it was read and corrects that."""
